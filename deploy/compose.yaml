# trackline with its own Postgres. docs/operations.md has the steps.
name: trackline

services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: trackline
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?put POSTGRES_PASSWORD in deploy/.env}
    volumes:
      - database:/var/lib/postgresql
    shm_size: 256mb
    healthcheck:
      # Over TCP, because the server that sets up a new volume listens only on the socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=trackline]
      interval: 5s
      retries: 30

  trackline:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    init: true
    depends_on:
      postgres:
        condition: service_healthy
    # A feed's token_env may name any variable, so the container gets all that are in this file.
    env_file:
      - path: .env
        required: false
    environment:
      TRACKLINE_DATABASE_URL: postgresql://trackline@postgres/trackline
      PGPASSWORD: ${POSTGRES_PASSWORD}
      TRACKLINE_WEBHOOK_URL: ${TRACKLINE_WEBHOOK_URL:-}
      TRACKLINE_HEARTBEAT_URL: ${TRACKLINE_HEARTBEAT_URL:-}
      TRACKLINE_SMTP_PASSWORD: ${TRACKLINE_SMTP_PASSWORD:-}
      TIINGO_API_KEY: ${TIINGO_API_KEY:-}
    volumes:
      - ${TRACKLINE_WORKSPACE:?put TRACKLINE_WORKSPACE, a folder that user 10001 owns, in deploy/.env}:/workspace
    ports:
      # Reaches the service once trackline.toml has [monitoring] host = "0.0.0.0".
      - 127.0.0.1:9464:9464
    read_only: true
    tmpfs:
      - /tmp
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 45s

volumes:
  database:
