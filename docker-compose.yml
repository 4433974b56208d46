# VIEWAHEAD_ADMIN_TOKEN=... REDIS_PASSWORD=... docker compose up --build
x-viewahead: &viewahead
  image: viewahead:local
  pull_policy: never
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-redis-url: &redis-url redis://:${REDIS_PASSWORD:?choose letters and digits}@redis:6379/0

x-supervised: &supervised
  test: [CMD, viewahead, health]
  interval: 10s
  start_period: 30s

services:
  # NGINX, the app and the observer share loopback and a state folder, so they share a container. Its supervisor
  # restarts each by itself. This service builds the image for the others too.
  edge:
    <<: *viewahead
    build:
      context: .
      args: {BASE: "${VIEWAHEAD_BASE:-debian:bookworm-slim}"}
    command: viewahead serve
    environment:
      VIEWAHEAD_ROLES: nginx,app,observer,transcoder
      VIEWAHEAD_ORIGIN: ${VIEWAHEAD_ORIGIN:-http://origin:9000}
      VIEWAHEAD_REDIS_URL: *redis-url
      VIEWAHEAD_LISTEN: 0.0.0.0:8080
      VIEWAHEAD_ADMIN_LISTEN: 0.0.0.0:8081
      VIEWAHEAD_ADMIN_TOKEN: ${VIEWAHEAD_ADMIN_TOKEN:?choose at least eight characters}
      VIEWAHEAD_WARM_LISTEN: 0.0.0.0:8082
      VIEWAHEAD_WARM_HOST: edge
      VIEWAHEAD_VIEWPORT_CORES: ${VIEWAHEAD_VIEWPORT_CORES:-0}
    volumes: ["state:/var/lib/viewahead"]
    ports: ["${PUBLISH_ON:-127.0.0.1}:8080:8080", "127.0.0.1:8081:8081"]
    depends_on: [origin, redis]
    # Longer than --drain-timeout.
    stop_grace_period: 30s
    healthcheck: *supervised

  worker:
    <<: *viewahead
    command: viewahead serve
    environment:
      VIEWAHEAD_ROLES: worker
      VIEWAHEAD_REDIS_URL: *redis-url
    depends_on: [redis]
    healthcheck: *supervised

  redis:
    <<: *viewahead
    command: [redis-server, --bind, 0.0.0.0, --port, "6379", --requirepass, "${REDIS_PASSWORD}", --save, "",
              --maxmemory, 512mb, --maxmemory-policy, volatile-lru]
    environment: {REDISCLI_AUTH: "${REDIS_PASSWORD}"}
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]

  origin:
    <<: *viewahead
    command: viewahead origin /videos --listen=0.0.0.0:9000
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9000/_origin/stats')"]

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    entrypoint: [sh, -c]
    command:
      - umask 077 && printf %s "$$TOKEN" > /tmp/admin-token && exec prometheus --config.file=/etc/prometheus/prometheus.yml
    environment: {TOKEN: "${VIEWAHEAD_ADMIN_TOKEN}"}
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/alerts.yml:/etc/prometheus/alerts.yml:ro
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/healthy"]

  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    environment: {GF_SECURITY_ADMIN_PASSWORD: "${VIEWAHEAD_ADMIN_TOKEN}"}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/viewahead.yml:ro
      - ./deploy/grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/viewahead.yml:ro
      - ./deploy/grafana/viewahead.json:/etc/grafana/dashboards/viewahead.json:ro
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]

volumes:
  state:
