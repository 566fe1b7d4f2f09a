# The cluster: PostgreSQL, Valkey (Redis protocol), an S3 server, the API and workers. See docs/operations.md.
# It needs three secrets, in the environment or in a file .env. None has a default.

x-rankmerit: &rankmerit
  build: .
  restart: unless-stopped
  init: true
  environment:
    RANKMERIT_DATABASE_URL: postgresql://rankmerit@postgres/rankmerit
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    RANKMERIT_BROKER_URL: redis://broker:6379/0
    RANKMERIT_ARTIFACTS_URL: s3://rankmerit
    AWS_ENDPOINT_URL: http://s3:7070
    AWS_ALLOW_HTTP: "true"
    AWS_REGION: us-east-1
    AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?set S3_ACCESS_KEY}
    AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?set S3_SECRET_KEY}
  depends_on:
    migrate: {condition: service_completed_successfully}
    broker: {condition: service_healthy}
    s3: {condition: service_healthy}

x-often: &often
  interval: 5s
  timeout: 10s
  retries: 6

services:
  migrate:
    <<: *rankmerit
    command: [rankmerit, migrate]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  api:
    <<: *rankmerit
    command: [rankmerit, api, --host, 0.0.0.0, --port, "8000"]
    ports: ["${RANKMERIT_PUBLISH:-127.0.0.1:8000}:8000"]
    healthcheck:
      <<: *often
      start_period: 60s
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]

  worker:
    <<: *rankmerit
    command: [rankmerit, worker, --workers, "${RANKMERIT_PROCESSES:-2}"]
    stop_grace_period: 30s
    healthcheck:
      <<: *often
      interval: 30s
      start_period: 180s
      test: [CMD, rankmerit, worker, --check]

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: rankmerit
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      <<: *often
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, rankmerit]

  # It needs no volume: its messages only wake the workers.
  broker:
    image: valkey/valkey:8
    restart: unless-stopped
    command: [valkey-server, --save, ""]
    healthcheck:
      <<: *often
      test: [CMD, valkey-cli, ping]

  # Serves a folder as S3. Each folder below the root is a bucket, so mounting the volume there makes ours.
  s3:
    image: versity/versitygw:v1.7.0
    restart: unless-stopped
    command: [--port, ":7070", --health, /health, posix, /buckets]
    environment:
      ROOT_ACCESS_KEY: ${S3_ACCESS_KEY:?set S3_ACCESS_KEY}
      ROOT_SECRET_KEY: ${S3_SECRET_KEY:?set S3_SECRET_KEY}
    volumes: ["artifacts:/buckets/rankmerit"]
    depends_on:
      synchronous: {condition: service_completed_successfully}
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:7070/health"]

  # That server never syncs to disk, so the file system is told to.
  synchronous:
    build: .
    user: root
    command: [python, -m, app.store.synchronous, /artifacts]
    volumes: ["artifacts:/artifacts"]
    network_mode: none

volumes:
  database:
  artifacts:
