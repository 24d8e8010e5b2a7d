# A redundant cluster on one host, to try out and to copy from: three NATS servers, a pair of
# workers, a pair of risk nodes and an Alertmanager. In production, part each pair across machines.
#
#   NATS_PASSWORD=... docker compose -f deploy/cluster/compose.yaml up -d
#
# The password must start with a letter, or NATS reads it as a number.
name: volmon-cluster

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

x-password: &password
  NATS_PASSWORD: ${NATS_PASSWORD:?set NATS_PASSWORD}

x-nats: &nats
  <<: *service
  image: docker.io/library/nats:2.10
  command: [--config, /etc/nats/nats.conf]

x-volmon: &volmon
  <<: *service
  build:
    context: ../..
    dockerfile: deploy/Dockerfile
  read_only: true

services:
  nats-1:
    <<: *nats
    environment: { <<: *password, NATS_NAME: nats-1 }
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-1:/data"]
  nats-2:
    <<: *nats
    environment: { <<: *password, NATS_NAME: nats-2 }
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-2:/data"]
  nats-3:
    <<: *nats
    environment: { <<: *password, NATS_NAME: nats-3 }
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-3:/data"]

  worker-a:
    <<: *volmon
    command: [run, --config, /etc/volmon/worker.toml]
    environment: { <<: *password, VOLMON__CLUSTER__NAME: worker-a }
    volumes: ["./volmon:/etc/volmon:ro", "worker-a:/var/lib/volmon"]
  worker-b:
    <<: *volmon
    command: [run, --config, /etc/volmon/worker.toml]
    environment: { <<: *password, VOLMON__CLUSTER__NAME: worker-b }
    volumes: ["./volmon:/etc/volmon:ro", "worker-b:/var/lib/volmon"]

  risk-a:
    <<: *volmon
    command: [run, --config, /etc/volmon/risk.toml]
    environment: *password
    ports: ["127.0.0.1:8471:8470"]
    volumes: ["./volmon:/etc/volmon:ro", "risk-a:/var/lib/volmon"]
  risk-b:
    <<: *volmon
    command: [run, --config, /etc/volmon/risk.toml]
    environment: *password
    ports: ["127.0.0.1:8472:8470"]
    volumes: ["./volmon:/etc/volmon:ro", "risk-b:/var/lib/volmon"]

  alertmanager:
    <<: *service
    image: docker.io/prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    extra_hosts: ["host.docker.internal:host-gateway"]
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["../alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]

volumes:
  nats-1:
  nats-2:
  nats-3:
  worker-a:
  worker-b:
  risk-a:
  risk-b:
  alertmanager:
