-- A made-up warehouse for the example jobs.
SELECT setseed(0.5);
CREATE SCHEMA sales;

CREATE TABLE sales.customers AS
SELECT n AS customer_id,
       CASE WHEN random() > 0.1 THEN 20 + (random() * 50)::int END AS age,
       CASE WHEN random() > 0.2 THEN round((2000 + random() * 4000)::numeric, 2) END AS income,
       (ARRAY['retail', 'business'])[1 + n % 2] AS segment
FROM generate_series(1, 500) AS n;

CREATE TABLE sales.orders AS
SELECT order_id,
       CASE WHEN random() > 0.05 THEN (ARRAY['north', 'south', 'west'])[1 + order_id % 3] END AS region,
       CASE WHEN random() > 0.15 THEN round(discount::numeric, 2) ELSE -1 END AS discount,
       CASE WHEN random() > 0.1 THEN round((200 - 300 * discount + 60 * random())::numeric, 2) END AS revenue,
       CASE WHEN random() > 0.2 THEN date '2026-01-01' + order_id % 300 END AS shipped_at
FROM (SELECT n AS order_id, random() * 0.3 AS discount FROM generate_series(1, 2000) AS n) AS drawn;
