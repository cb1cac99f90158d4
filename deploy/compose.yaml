# docker compose -f deploy/compose.yaml up
# The service is on port 8000, the job server on 8001, Prometheus on 9090 and Grafana on 3000, all on loopback.
name: polcover
services:
  polcover:
    build: {context: .., target: serve}
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    # Longer than one request may take, so that a stop cuts none off.
    stop_grace_period: 130s
    volumes: ["../models:/models:ro"]
    ports: ["127.0.0.1:8000:8000"]
  jobs:
    build: {context: .., target: train}
    command: [jobs, --host=0.0.0.0, --store=/jobs, --allow=/scenes]
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    volumes: ["../models:/models:ro", "../scenes:/scenes:ro", "jobs:/jobs"]
    ports: ["127.0.0.1:8001:8001"]
  # docker compose -f deploy/compose.yaml run --user "$(id -u)" -v "$PWD/scene:/scene:ro" train train /scene/T3 ...
  train:
    profiles: [train]
    build: {context: .., target: train}
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    volumes: ["../models:/models"]
  prometheus:
    image: prom/prometheus:v2.53.0
    command: [--config.file=/etc/polcover/prometheus.yaml]
    volumes: ["./prometheus:/etc/polcover:ro"]
    ports: ["127.0.0.1:9090:9090"]
  grafana:
    image: grafana/grafana:11.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/polcover.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/polcover.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/polcover.yaml:ro
      - ./grafana/polcover.json:/etc/grafana/dashboards/polcover.json:ro
    ports: ["127.0.0.1:3000:3000"]
volumes:
  jobs:
