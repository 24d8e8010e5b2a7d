# GRAFANA_PASSWORD=... docker compose -f deploy/compose.yaml up -d
# Every port is published on loopback only.
name: volmon

x-service: &service
  # With unless-stopped, one `docker kill -s HUP` would keep it down after the next reboot.
  restart: always
  # volmon takes up to 20 s to store its state, and Docker would kill it after 10.
  stop_grace_period: 30s
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "5" }
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  volmon:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    read_only: true
    ports: ["127.0.0.1:8470:8470"]
    volumes:
      # A folder, since a mounted file goes on showing its old text once an editor replaces it.
      - ./volmon:/etc/volmon:ro
      - volmon:/var/lib/volmon

  prometheus:
    <<: *service
    image: docker.io/prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  alertmanager:
    <<: *service
    image: docker.io/prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    extra_hosts: ["host.docker.internal:host-gateway"]
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager

  grafana:
    <<: *service
    image: docker.io/grafana/grafana:13.2.3
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD for the admin user}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/market.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  volmon:
  prometheus:
  alertmanager:
  grafana:
