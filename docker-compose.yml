# A trial of the whole system on simulated traffic: docker compose up --build
#
#   Console       http://127.0.0.1:6066 and :6067. The token is $HELIOS_TOKEN, or helios-trial.
#   Grafana       http://127.0.0.1:3000, which needs no login to view
#   Prometheus    http://127.0.0.1:9090
#   Alertmanager  http://127.0.0.1:9093, which has the alerts and the medium and high incidents
#   Kafka         127.0.0.1:9092, as in: helios tail --incidents --brokers 127.0.0.1:9092
name: helios

x-kafka: &kafka
  HELIOS_BROKERS: kafka:19092
  HELIOS_TOPIC: access-logs

x-helios: &helios
  build: {context: ., dockerfile: deploy/Dockerfile}
  environment: *kafka
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true
  restart: unless-stopped
  depends_on:
    topic: {condition: service_completed_successfully}

x-worker: &worker
  <<: *helios
  environment:
    <<: *kafka
    HELIOS_WINDOW: 10s
    HELIOS_LATENESS: 3s
    HELIOS_RETENTION: 1d
    HELIOS_ALERTMANAGER: http://alertmanager:9093
    HELIOS_NOTIFY_INCIDENTS: medium
    HELIOS_CONSOLE_URL: http://127.0.0.1:6066
    HELIOS_TOKEN: ${HELIOS_TOKEN:-helios-trial}
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:6066/readyz')"]
    interval: 10s
    timeout: 5s
    start_period: 60s

services:
  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INTERNAL://0.0.0.0:19092,HOST://0.0.0.0:9092,CONTROLLER://kafka:19093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # These bound the log topic. Helios gives its own topics their own retention.
      KAFKA_LOG_RETENTION_HOURS: "2"
      KAFKA_LOG_ROLL_HOURS: "1"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/kafka/19092"]
      interval: 2s
      retries: 60

  # Sends nothing, which creates the log topic. A worker does not start without it.
  topic:
    <<: *helios
    command: [send, --partitions, "4", "-"]
    restart: "no"
    depends_on:
      kafka: {condition: service_healthy}

  # Each simulated hour is one window. Attacks begin after nine, once there is a history to compare with.
  traffic:
    <<: *helios
    entrypoint: [sh, -c]
    command: ["helios simulate --live 10 --sites 30 --hours 360 --events 5000000 | helios send -"]

  # Small sites, each with one attack or look-alike. Incidents begin after two minutes. It plays once, at 30
  # times its pace, so floods are missed and a few look-alikes are accused.
  attacks:
    <<: *helios
    entrypoint: [sh, -c]
    command: ["helios simulate --incidents --live 120 | helios send -"]
    restart: "no"

  worker-1:
    <<: *worker
    ports: ["127.0.0.1:6066:6066"]
    volumes: ["worker-1:/var/lib/helios"]

  worker-2:
    <<: *worker
    ports: ["127.0.0.1:6067:6066"]
    volumes: ["worker-2:/var/lib/helios"]

  prometheus:
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=2d
      - --web.listen-address=0.0.0.0:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    restart: unless-stopped

  alertmanager:
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=0.0.0.0:9093
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./deploy/alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/helios.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    restart: unless-stopped
    depends_on:
      prometheus: {condition: service_started}

volumes:
  kafka:
  worker-1:
  worker-2:
  prometheus:
  alertmanager:
