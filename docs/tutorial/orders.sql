-- The table of docs/tutorial.md: 3,000 made-up orders by 300 customers, over 100 days.

-- A number from 0 up to 1 that looks random, and is always the same for the same arguments.
CREATE FUNCTION dice(purpose text, id integer) RETURNS numeric IMMUTABLE LANGUAGE sql
AS $$ SELECT ('x' || left(md5(purpose || id), 7))::bit(28)::integer / 268435456.0 $$;

-- The orders with these numbers, 30 to a day, as they arrive in the warehouse.
CREATE FUNCTION made_up_orders(first_id integer, last_id integer)
RETURNS TABLE (
    order_id integer, ordered_on date, customer_id integer, region text, channel text,
    quantity integer, unit_price numeric, total numeric, delivery_days integer
) LANGUAGE sql AS $$
    WITH placed AS (
        SELECT
            id,
            1 + floor(300 * dice('customer', id))::integer AS customer,
            CASE
                WHEN dice('channel', id) < 0.5 THEN 'web'
                WHEN dice('channel', id) < 0.8 THEN 'app'
                ELSE 'phone'
            END AS channel
        FROM generate_series(first_id, last_id) AS id
    ), priced AS (
        -- Each customer has a region and a usual price. Orders by phone are larger.
        SELECT
            *,
            1 + floor(4 * dice('region', customer))::integer AS zone,
            1 + floor(dice('quantity', id) * CASE channel WHEN 'phone' THEN 12 ELSE 4 END)::integer
                AS quantity,
            round(10 + 40 * dice('taste', customer) + 15 * dice('price', id), 2) AS price
        FROM placed
    ), marked AS (
        -- Orders by phone lose their amounts far more often than the others.
        SELECT
            *,
            dice('lost', id) < CASE channel WHEN 'phone' THEN 0.3 ELSE 0.04 END AS lost_total
        FROM priced
    )
    SELECT
        id,
        DATE '2025-01-01' + (id - 1) / 30,
        customer,
        CASE WHEN dice('no region', id) >= 0.05
            THEN (ARRAY['north', 'east', 'south', 'west'])[zone] END,
        channel,
        quantity,
        CASE WHEN NOT (lost_total AND dice('no price', id) < 0.6) THEN price END,
        CASE WHEN NOT lost_total THEN quantity * price END,
        CASE WHEN dice('no delivery', id) >= 0.08
            THEN zone + floor(3 * dice('delivery', id))::integer END
    FROM marked
$$;

CREATE TABLE orders (
    order_id      integer PRIMARY KEY,
    ordered_on    date NOT NULL,
    customer_id   integer NOT NULL,
    region        text,
    channel       text NOT NULL,
    quantity      integer NOT NULL,
    unit_price    numeric(8, 2),
    total         numeric(10, 2),
    delivery_days integer
);

INSERT INTO orders SELECT * FROM made_up_orders(1, 3000);
