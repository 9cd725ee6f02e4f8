# How dbt reaches the tutorial's database. Keep it the same as WAREHOUSE_URL.
shop:
  target: tutorial
  outputs:
    tutorial:
      type: postgres
      host: 127.0.0.1
      port: 5432
      user: postgres
      password: "{{ env_var('PGPASSWORD', '') }}"
      dbname: mdcore_tutorial
      schema: marts
