# Every table of a schema, each with a run of its own.
name: all-sales
source: {url: "${WAREHOUSE_URL}", tables: ["sales.*"]}
destination: {schema: weekly, layout: compact}
columns:
  discount: {missing_values: [-1]}
alerts: ["${ALERT_URL}"]
schedule: {cron: "0 6 * * 1", timezone: America/New_York}
report_dir: ../reports
