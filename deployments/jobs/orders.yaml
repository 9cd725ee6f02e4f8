# The whole job, on the example warehouse of infra/warehouse.sql.
name: orders
source: {url: "${WAREHOUSE_URL}", table: sales.orders, key: [order_id]}
destination: {schema: analytics}
impute: {method: auto, m: 5, seed: 1}
columns:
  discount: {missing_values: [-1], min: 0}
  shipped_at: {role: keep}
analyses: ["revenue ~ discount + region"]
checks:
  columns: {order_id: integer, revenue: number}
  min_rows: 1000
  max_missing: {discount: 0.3}
  max_fmi: {value: 0.6, severity: warn}
alerts: ["${ALERT_URL}"]
schedule: {cron: "0 5 * * *", timezone: Europe/Berlin}
timeout: 3600
report_dir: ../reports
