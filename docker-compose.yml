# A demonstration on generated data: docker compose up --build
# Dashboard :8000, mail :8025, Prometheus :9090, Grafana :3000, all on 127.0.0.1.
x-surveil: &surveil
  build: .
  environment:
    POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-demo}
  volumes:
    - surveil:/data
    - ./config/compose/base.toml:/etc/surveil/base.toml:ro

x-often: &often
  interval: 5s
  timeout: 5s
  retries: 24

services:
  postgres:
    image: postgres:16.4
    environment:
      POSTGRES_USER: surveil
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-demo}
      POSTGRES_DB: health
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./config/compose/create-store.sql:/docker-entrypoint-initdb.d/create-store.sql:ro
    healthcheck:
      <<: *often
      # Over TCP, which the server opens only after its first-start scripts.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, surveil, -d, health]
    restart: unless-stopped

  demo-data:
    <<: *surveil
    command: [demo, --prepare, /etc/surveil/base.toml, --dir, /data/demo]
    healthcheck:
      disable: true
    depends_on:
      postgres: {condition: service_healthy}

  surveil:
    <<: *surveil
    command: [run, -c, /data/demo/surveillance.toml]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      <<: *often
      test: [CMD, python3, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz')"]
    depends_on:
      demo-data: {condition: service_completed_successfully}
      mail: {condition: service_healthy}
    restart: unless-stopped

  mail:
    image: axllent/mailpit:v1.20.4
    ports: ["127.0.0.1:8025:8025"]
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8025/readyz"]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.54.1
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./config/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./config/prometheus/rules.yml:/etc/prometheus/rules.yml:ro
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.2.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/surveillance.json
    volumes:
      - ./config/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./config/grafana/dashboards:/etc/grafana/dashboards:ro
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]
    depends_on:
      prometheus: {condition: service_healthy}
    restart: unless-stopped

volumes:
  postgres:
  surveil:
