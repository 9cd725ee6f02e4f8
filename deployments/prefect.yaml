# Deployments for a process work pool. In this folder:
#   prefect work-pool create mdcore --type process
#   prefect deploy --all
#   MDCORE_DEPLOYMENTS=$PWD prefect worker start --pool mdcore
name: mdcore

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $MDCORE_DEPLOYMENTS }}"

definitions:
  pool: &pool
    name: mdcore
  # After an outage, late runs would otherwise pile up.
  one_at_a_time: &one_at_a_time
    limit: 1
    collision_strategy: CANCEL_NEW

# Each run reads its job file, so Prefect stores only a path.
deployments:
  - name: orders
    entrypoint: mdcore_flows.prefect_flow.imputation_flow
    parameters: {job: jobs/orders.yaml}
    schedules: [{cron: "0 5 * * *", timezone: Europe/Berlin}]
    concurrency_limit: *one_at_a_time
    work_pool: *pool

  - name: watch-customers
    entrypoint: mdcore_flows.prefect_flow.monitor_flow
    parameters: {job: jobs/watch-customers.yaml}
    schedules: [{cron: "30 * * * *", timezone: UTC}]
    concurrency_limit: *one_at_a_time
    work_pool: *pool

  - name: all-sales
    entrypoint: mdcore_flows.prefect_flow.tables_flow
    parameters: {jobs: [jobs/all-sales.yaml]}
    schedules: [{cron: "0 6 * * 1", timezone: America/New_York}]
    concurrency_limit: *one_at_a_time
    work_pool: *pool
