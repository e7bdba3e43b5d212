# `docker compose up` runs a scenario and leaves its folder under runs/. Written by `gridchorus compose`.
#
#   SCENARIO=NAME                        a file in scenarios/ with these agents; case1 if not set
#   CLOCK=virtual                        lock-step, instead of real time
#   SET='duration=10 seed=2'             changes, as for --set
#   docker compose up --exit-code-from plant     ends with the run, and with its exit status

x-build: &build
  context: .
  network: ${BUILD_NETWORK:-default}
  args:
    BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}
    BUILD_CA: ${BUILD_CA:-}
    LAW_PACKAGES: ${LAW_PACKAGES:-}

x-confined: &confined
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  read_only: true
  tmpfs: [/tmp]

# Healthy: connected to the broker (075B is port 1883), or with no run to take part in.
x-health: &health
  test: "test ! -e /seat/seat.json || grep -q ':075B 01 ' /proc/net/tcp"
  interval: 5s
  start_period: 30s

x-agent: &agent
  <<: *confined
  build: {<<: *build, target: agent}
  command: python /app/follow.py /seat/seat.json python -P -m gridchorus_agents seat.json
  healthcheck: *health

# The plant's container hands out new credentials through these at each start. They are never on disk.
x-in-memory: &in-memory
  driver_opts: {type: tmpfs, device: tmpfs, o: mode=777}

services:
  broker:
    <<: *confined
    build: {<<: *build, target: broker}
    command: python /app/follow.py /seat/mosquitto.conf mosquitto -c mosquitto.conf
    healthcheck:
      <<: *health
      test: "grep -q ':075B 00000000:0000 0A ' /proc/net/tcp"
    labels: {gridchorus.role: broker}
    volumes: ["broker:/seat:ro"]
    networks:
      - core
      - agent-cig1
      - agent-cig2
      - agent-cig3
      - agent-cig4

  links:
    <<: *confined
    build: {<<: *build, target: core}
    command: python /app/follow.py /seat/seat.json python -P -m gridchorus_broker.emulator seat.json
    healthcheck: *health
    labels: {gridchorus.role: links}
    volumes: ["links:/seat:ro"]
    networks: [core]

  dashboard:
    <<: *confined
    build: {<<: *build, target: core}
    command: python /app/follow.py /seat/seat.json python -P -m gridchorus._dashboard seat.json
    healthcheck:
      <<: *health
      test: >-
        bash -c 'exec 3<>/dev/tcp/127.0.0.1/8050
        && printf "GET /health HTTP/1.0\r\nHost: localhost\r\n\r\n" >&3 && grep -q " 200 " <&3'
    labels: {gridchorus.role: dashboard}
    volumes: ["dashboard:/seat:ro", "./runs:/app/runs:ro"]
    networks: [core, outside]
    ports: ["127.0.0.1:${DASHBOARD_PORT:-8050}:8050"]

  plant:
    <<: *confined
    build: {<<: *build, target: core}
    working_dir: /app
    command: python -m gridchorus._deploy.stack
    # Root only to become the owner of runs/, whoever that is.
    user: "0"
    cap_add: [CHOWN, SETGID, SETUID]
    read_only: false
    stop_grace_period: 2m
    environment:
      SCENARIO: ${SCENARIO:-case1}
      CLOCK: ${CLOCK:-wall}
      SET: ${SET:-}
      DASHBOARD_PORT: ${DASHBOARD_PORT:-8050}
    healthcheck:
      <<: *health
      test: "grep -q ':075B 01 ' /proc/net/tcp"
    labels: {gridchorus.role: plant}
    networks: [core]
    volumes:
      - "./runs:/app/runs"
      - "./scenarios:/app/scenarios:ro"
      - broker:/seats/broker
      - links:/seats/links
      - dashboard:/seats/dashboard
      - agent-cig1:/seats/agent-cig1
      - agent-cig2:/seats/agent-cig2
      - agent-cig3:/seats/agent-cig3
      - agent-cig4:/seats/agent-cig4
    # So that Ctrl-C stops the plant first, and the run counts as interrupted rather than failed.
    depends_on:
      - broker
      - links
      - dashboard
      - agent-cig1
      - agent-cig2
      - agent-cig3
      - agent-cig4

  agent-cig1:
    <<: *agent
    labels: {gridchorus.role: agent, gridchorus.cig: "cig1"}
    volumes: ["agent-cig1:/seat:ro"]
    networks: [agent-cig1]

  agent-cig2:
    <<: *agent
    labels: {gridchorus.role: agent, gridchorus.cig: "cig2"}
    volumes: ["agent-cig2:/seat:ro"]
    networks: [agent-cig2]

  agent-cig3:
    <<: *agent
    labels: {gridchorus.role: agent, gridchorus.cig: "cig3"}
    volumes: ["agent-cig3:/seat:ro"]
    networks: [agent-cig3]

  agent-cig4:
    <<: *agent
    labels: {gridchorus.role: agent, gridchorus.cig: "cig4"}
    volumes: ["agent-cig4:/seat:ro"]
    networks: [agent-cig4]

networks:
  outside: {}
  core: {internal: true}
  agent-cig1: {internal: true}
  agent-cig2: {internal: true}
  agent-cig3: {internal: true}
  agent-cig4: {internal: true}

volumes:
  broker: *in-memory
  links: *in-memory
  dashboard: *in-memory
  agent-cig1: *in-memory
  agent-cig2: *in-memory
  agent-cig3: *in-memory
  agent-cig4: *in-memory
