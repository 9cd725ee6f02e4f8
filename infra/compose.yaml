# Put three passwords of letters and digits in infra/.env (see env.example), then:
#   docker compose -f infra/compose.yaml up --build
# Add `--profile cluster` for a Dask cluster, which a job names as `cluster: tcp://scheduler:8786`.
name: mdcore

x-mdcore: &mdcore
  build: {context: .., dockerfile: infra/Dockerfile}
  restart: unless-stopped
  init: true

x-client: &client
  PREFECT_API_URL: http://server:4200/api
  PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?set it in infra/.env}
  WAREHOUSE_URL: postgresql://mdcore:${WAREHOUSE_PASSWORD:?set it in infra/.env}@warehouse:5432/warehouse
  ALERT_URL: ${ALERT_URL:-}

x-postgres: &postgres
  image: postgres:17
  restart: unless-stopped
  healthcheck:
    # Over TCP, which is closed until the first start's scripts have run.
    test: [CMD, pg_isready, --host, 127.0.0.1]
    interval: 5s
    retries: 20

services:
  prefect-db:
    <<: *postgres
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${PREFECT_DB_PASSWORD:?set it in infra/.env}
    volumes: [prefect-db:/var/lib/postgresql/data]

  warehouse:
    <<: *postgres
    environment:
      POSTGRES_USER: mdcore
      POSTGRES_DB: warehouse
      POSTGRES_PASSWORD: ${WAREHOUSE_PASSWORD:?set it in infra/.env}
    ports: ["127.0.0.1:5433:5432"]
    volumes:
      - warehouse:/var/lib/postgresql/data
      - ./warehouse.sql:/docker-entrypoint-initdb.d/warehouse.sql:ro

  server:
    <<: *mdcore
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?set it in infra/.env}
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${PREFECT_DB_PASSWORD:?set it in infra/.env}@prefect-db:5432/prefect
      PREFECT_SERVER_UI_API_URL: http://localhost:4200/api
    ports: ["127.0.0.1:4200:4200"]
    depends_on: {prefect-db: {condition: service_healthy}}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      start_period: 120s

  register:
    <<: *mdcore
    restart: "no"
    command: [sh, -c, prefect work-pool create mdcore --type process --overwrite && prefect --no-prompt deploy --all]
    environment: *client
    depends_on: {server: {condition: service_healthy}}

  worker:
    <<: *mdcore
    command: [prefect, worker, start, --pool, mdcore, --with-healthcheck]
    environment: *client
    volumes: [reports:/home/mdcore/deployments/reports]
    depends_on:
      register: {condition: service_completed_successfully}
      warehouse: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/health')"]
      interval: 30s
      start_period: 60s

  # Whoever reaches a Dask scheduler can run code on its workers, so it publishes no port.
  scheduler:
    <<: *mdcore
    profiles: [cluster]
    command: [dask, scheduler, --port, "8786", --no-dashboard]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 8786))"]
      interval: 10s

  dask-worker:
    <<: *mdcore
    profiles: [cluster]
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    environment: *client
    volumes: [reports:/home/mdcore/deployments/reports]
    deploy: {replicas: 2}
    depends_on: {scheduler: {condition: service_healthy}}

volumes:
  prefect-db:
  warehouse:
  reports:
