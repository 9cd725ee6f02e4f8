# Monitoring alone: profile, check, compare with earlier runs, and impute nothing.
# With `monitor: counts`, no row would leave the warehouse.
name: watch-customers
monitor: true
source: {url: "${WAREHOUSE_URL}", table: sales.customers}
destination: {schema: analytics}
checks: {max_missing: 0.5}
alerts:
  - {url: "${ALERT_URL}", when: [failed, rejected, drift, recovered]}
schedule: "30 * * * *"
report_dir: ../reports
