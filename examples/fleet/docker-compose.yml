# `repeater fill` beside a broker. Readings on sensors/NAME/state come out on filled/NAME.
#
#   REPEATER_TIMESTAMP=ts docker compose up --detach
#
# docs/stores.md has the rest. This file serves Compose v2 and docker-compose 1.29.

x-confined: &confined
  restart: unless-stopped
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # No name server but Docker's. Take this out to reach a broker elsewhere by its name.
  dns: [0.0.0.0]
  # Both services save their state when they are stopped.
  stop_grace_period: 30s
  logging:
    driver: json-file
    options: { max-size: 5m, max-file: "2" }

services:
  fill:
    <<: *confined
    image: ${REPEATER_IMAGE:-chaos-repeater}
    pull_policy: never
    build: ../..
    command: >-
      fill mqtt://broker/sensors/+/state --to mqtt://broker/filled
      --state /data/state --metrics 0.0.0.0:9464
    # Each is handed on from your shell or from .env, if it is set there.
    environment:
      - REPEATER_TIMESTAMP
      - REPEATER_COUNTER
      - REPEATER_DT
      - REPEATER_FIELD
      - REPEATER_MISSING
      - REPEATER_LOOKAHEAD
      - REPEATER_MAX_GAP
      - REPEATER_USERNAME
      - REPEATER_PASSWORD
    # The image names the health file, and says how often to check.
    healthcheck:
      test: [CMD, repeater, health, --within, "60"]
    depends_on: [broker]
    tmpfs: ["/tmp:size=256m,mode=1777"]
    # A new volume takes its owner from the image's /data, which is the image's user.
    volumes: ["state:/data"]
    ports: ["127.0.0.1:${REPEATER_METRICS:-9464}:9464"]

  broker:
    <<: *confined
    image: ${REPEATER_BROKER_IMAGE:-eclipse-mosquitto:2}
    command: mosquitto -c /mosquitto/config/mosquitto.conf
    user: "1883:1883"
    healthcheck:
      test: [CMD, mosquitto_sub, -h, 127.0.0.1, -t, $$SYS/broker/uptime, -C, "1", -W, "5"]
      interval: 10s
      timeout: 10s
      retries: 2
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - queues:/mosquitto/data
    ports: ["${REPEATER_BROKER_BIND:-127.0.0.1}:${REPEATER_BROKER_PORT:-1883}:1883"]

volumes:
  state:
  queues:
