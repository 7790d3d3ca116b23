# sender -> link-1 -> relay -> link-2 -> receiver, and a monitor that sees them all.
#
#   docker compose up                     the dashboard is at http://localhost:8050
#   REPEATER_SNR=20dB REPEATER_LOSS=20% REPEATER_OUTAGE=600:620 docker compose up
#   docker compose --profile mqtt up      also a second chain, through mosquitto, at port 8051
#   docker compose -f docker-compose.yml -f docker-compose.udp.yml up    the hops on UDP
#
# docs/containers.md has the rest. This file serves Compose v2 and docker-compose 1.29.

x-confined: &confined
  restart: unless-stopped
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # No name server but Docker's, so a stopped peer's name is never looked up outside.
  dns: [0.0.0.0]
  logging:
    driver: json-file
    options: { max-size: 5m, max-file: "2" }

x-node: &node
  <<: *confined
  image: ${REPEATER_IMAGE:-chaos-repeater}
  pull_policy: never
  env_file: deploy/settings.env
  # No port of a stream is published. Take this out if you publish one.
  environment: { REPEATER_PRIVATE_NETWORK: "true" }
  tmpfs: ["/tmp:size=256m,mode=1777"]
  volumes: ["./deploy/files:/files:ro"]

x-mqtt-node: &mqtt-node
  <<: *node
  profiles: [mqtt]

services:
  # Nodes start in any order, so none of these waits for another.
  sender:
    <<: *node
    build: . # for every node; several builds of one name would race
    command: send --to tcp://*:5555 --telemetry tcp://*:5556
    networks: [hop-1]

  link-1:
    <<: *node
    command: >-
      link --name link-1 --from tcp://sender:5555 --to tcp://*:5555
      --telemetry tcp://*:5556 --control tcp://monitor:5560
    networks: [hop-1, hop-2]

  relay:
    <<: *node
    command: >-
      relay --from tcp://link-1:5555 --to tcp://*:5555
      --telemetry tcp://*:5556 --control tcp://monitor:5560
    networks: [hop-2, hop-3]

  link-2:
    <<: *node
    command: >-
      link --name link-2 --from tcp://relay:5555 --to tcp://*:5555
      --telemetry tcp://*:5556 --control tcp://monitor:5560
    networks: [hop-3, hop-4]

  receiver:
    <<: *node
    command: >-
      receive --from tcp://link-2:5555
      --telemetry tcp://*:5556 --control tcp://monitor:5560
    networks: [hop-4]

  monitor:
    <<: *node
    command: >-
      monitor --out /data/record.db --control tcp://*:5560
      --from tcp://sender:5556 --from tcp://link-1:5556 --from tcp://relay:5556
      --from tcp://link-2:5556 --from tcp://receiver:5556
      --dashboard 0.0.0.0:8050 --metrics 0.0.0.0:9464 --published-on-loopback
    networks: [hop-1, hop-2, hop-3, hop-4, outside]
    ports:
      - 127.0.0.1:${REPEATER_DASHBOARD:-8050}:8050
      - 127.0.0.1:${REPEATER_METRICS:-9464}:9464
    volumes: ["records:/data"]

  broker:
    <<: *confined
    profiles: [mqtt]
    image: ${REPEATER_BROKER_IMAGE:-eclipse-mosquitto:2}
    command: mosquitto -c /mosquitto/config/mosquitto.conf
    user: "1883:1883"
    volumes: ["./deploy/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]
    healthcheck:
      test: [CMD, mosquitto_sub, -h, 127.0.0.1, -t, $$SYS/broker/uptime, -C, "1", -W, "5"]
      interval: 10s
      timeout: 10s
      retries: 2
    networks: [mqtt-near, mqtt-far, outside]
    ports: ["127.0.0.1:${REPEATER_BROKER_PORT:-11883}:1883"]

  mqtt-sender:
    <<: *mqtt-node
    command: >-
      send --to mqtt://broker/chaos/sender --telemetry mqtt://broker/telemetry/sender
    networks: [mqtt-near]

  mqtt-link-1:
    <<: *mqtt-node
    command: >-
      link --name link-1 --from mqtt://broker/chaos/sender --to mqtt://broker/chaos/link-1
      --telemetry mqtt://broker/telemetry/link-1 --control mqtt://broker/control
    networks: [mqtt-near]

  mqtt-relay:
    <<: *mqtt-node
    command: >-
      relay --from mqtt://broker/chaos/link-1 --to mqtt://broker/chaos/relay
      --telemetry mqtt://broker/telemetry/relay --control mqtt://broker/control
    networks: [mqtt-far]

  mqtt-link-2:
    <<: *mqtt-node
    command: >-
      link --name link-2 --from mqtt://broker/chaos/relay --to mqtt://broker/chaos/link-2
      --telemetry mqtt://broker/telemetry/link-2 --control mqtt://broker/control
    networks: [mqtt-far]

  mqtt-receiver:
    <<: *mqtt-node
    command: >-
      receive --from mqtt://broker/chaos/link-2
      --telemetry mqtt://broker/telemetry/receiver --control mqtt://broker/control
    networks: [mqtt-far]

  mqtt-monitor:
    <<: *mqtt-node
    command: >-
      monitor --out /data/mqtt-record.db --control mqtt://broker/control
      --from mqtt://broker/telemetry/sender --from mqtt://broker/telemetry/link-1
      --from mqtt://broker/telemetry/relay --from mqtt://broker/telemetry/link-2
      --from mqtt://broker/telemetry/receiver
      --dashboard 0.0.0.0:8050 --published-on-loopback
    # So that `up mqtt-monitor` starts this chain alone.
    depends_on: [broker, mqtt-sender, mqtt-link-1, mqtt-relay, mqtt-link-2, mqtt-receiver]
    networks: [outside]
    ports: ["127.0.0.1:${REPEATER_MQTT_DASHBOARD:-8051}:8050"]
    volumes: ["records:/data"]

networks:
  # A node shares a network only with its neighbours and the monitor.
  hop-1: { internal: true }
  hop-2: { internal: true }
  hop-3: { internal: true }
  hop-4: { internal: true }
  mqtt-near: { internal: true }
  mqtt-far: { internal: true }
  outside: {} # Docker publishes no port of a container that has only internal networks

volumes:
  records:
