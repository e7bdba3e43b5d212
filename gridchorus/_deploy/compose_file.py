"""Writes the text of compose.yaml, for current Compose and for 1.29."""

import json
from collections.abc import Collection, Iterable, Mapping

from gridchorus._deploy.images import Image
from gridchorus._deploy.names import AGENT_LABEL, ROLE_LABEL, agent_names
from gridchorus_agents.external.container import DIGEST, IMAGE, LINK

_POOL = 16
"""This many agents' networks may come from Docker's own address pools, which hold about 30 in all."""

_HEAD = """\
# `docker compose up` runs a scenario and leaves its folder under runs/. Written by `gridchorus compose`.
#
#   SCENARIO=NAME                        a file in scenarios/ with these agents; {scenario} if not set
#   CLOCK=virtual                        lock-step, instead of real time
#   SET='duration=10 seed=2'             changes, as for --set
#   docker compose up --exit-code-from plant     ends with the run, and with its exit status

x-build: &build
  context: .
  network: ${{BUILD_NETWORK:-default}}
  args:
    BASE_IMAGE: ${{BASE_IMAGE:-debian:bookworm-slim}}
    BUILD_CA: ${{BUILD_CA:-}}
    LAW_PACKAGES: ${{LAW_PACKAGES:-}}{packages}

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
  build: {{<<: *build, target: agent}}
  command: python /app/follow.py /seat/seat.json python -P -m gridchorus_agents seat.json
  healthcheck: *health

# The plant's container hands out new credentials through these at each start. They are never on disk.
x-in-memory: &in-memory
  driver_opts: {{type: tmpfs, device: tmpfs, o: mode=777}}

services:
  broker:
    <<: *confined
    build: {{<<: *build, target: broker}}
    command: python /app/follow.py /seat/mosquitto.conf mosquitto -c mosquitto.conf
    healthcheck:
      <<: *health
      test: "grep -q ':075B 00000000:0000 0A ' /proc/net/tcp"
    labels: {{{role}: broker}}
    volumes: ["broker:/seat:ro"]
    networks:
      - core
{each_network}
  links:
    <<: *confined
    build: {{<<: *build, target: core}}
    command: python /app/follow.py /seat/seat.json python -P -m gridchorus_broker.emulator seat.json
    healthcheck: *health
    labels: {{{role}: links}}
    volumes: ["links:/seat:ro"]
    networks: [core]

  dashboard:
    <<: *confined
    build: {{<<: *build, target: core}}
    command: python /app/follow.py /seat/seat.json python -P -m gridchorus._dashboard seat.json
    healthcheck:
      <<: *health
      test: >-
        bash -c 'exec 3<>/dev/tcp/127.0.0.1/8050
        && printf "GET /health HTTP/1.0\\r\\nHost: localhost\\r\\n\\r\\n" >&3 && grep -q " 200 " <&3'
    labels: {{{role}: dashboard}}
    volumes: ["dashboard:/seat:ro", {runs_to_read}]
    networks: [core, outside]
    ports: ["127.0.0.1:{port}:8050"]

  plant:
    <<: *confined
    build: {{<<: *build, target: core}}
    working_dir: /app
    command: python -m gridchorus._deploy.stack
    # Root only to become the owner of runs/, whoever that is.
    user: "0"
    cap_add: [CHOWN, SETGID, SETUID]
    read_only: false
    stop_grace_period: 2m
    environment:
      SCENARIO: ${{SCENARIO:-{scenario}}}
      CLOCK: ${{CLOCK:-wall}}
      SET: ${{SET:-}}
      DASHBOARD_PORT: {port}{images}
    healthcheck:
      <<: *health
      test: "grep -q ':075B 01 ' /proc/net/tcp"
    labels: {{{role}: plant}}
    networks: [core]
    volumes:
      - {runs}
      - {scenarios}
{each_volume}
    # So that Ctrl-C stops the plant first, and the run counts as interrupted rather than failed.
    depends_on:
{each_service}"""

_AGENT = """
  {name}:
    <<: *agent
    labels: {{{role}: agent, {label}: {agent}}}
    volumes: ["{name}:/seat:ro"]
    networks: [{name}]
"""
_LOADS_LIBRARIES = '    tmpfs: ["/tmp:exec"]\n'

# The program's container has no network and no credentials. It shares only its pipes with the agent's.
_AGENT_WITH_IMAGE = """
  {name}:
    <<: *agent
    build: {{<<: *build, target: agent-with-image}}
    labels: {{{role}: agent, {label}: {agent}}}
    environment: {environment}
    volumes: ["{name}:/seat:ro", "program-{name}:/.gridchorus"]
    networks: [{name}]

  program-{name}:
    <<: *confined
    image: {image}
    entrypoint: [/.gridchorus/busybox, sh, /.gridchorus/serve.sh]
    user: "10001:10001"
    network_mode: none
    healthcheck: {{disable: true}}
    volumes: ["program-{name}:/.gridchorus:ro"]
    depends_on: [{name}]
"""


def compose_text(
    names: Iterable[str],
    scenario: str,
    *,
    colon: bool = False,
    images: Mapping[str, Image] = {},
    fmus: Collection[str] = (),
) -> str:
    """Returns a file that runs `scenario` by default. `colon` says that its own path has a colon.

    The agents in `images` run their programs in those, and the agents in `fmus` run FMUs.
    """
    image_names = _literal(json.dumps({agent: image.name for agent, image in images.items()}))
    agents = agent_names(names)
    services = ["broker", "links", "dashboard", *agents.values()]
    text = _HEAD.format(
        scenario=scenario,
        runs=_mount("runs", colon, writable=True),
        runs_to_read=_mount("runs", colon, writable=False),
        scenarios=_mount("scenarios", colon, writable=False),
        role=ROLE_LABEL,
        packages=" fmpy" * bool(fmus),
        images=f"\n      IMAGES: {image_names}" * bool(images),
        port="${DASHBOARD_PORT:-8050}",
        each_network="".join(f"      - {name}\n" for name in agents.values()),
        each_volume="\n".join(f"      - {name}:/seats/{name}" for name in services),
        each_service="".join(f"      - {name}\n" for name in services),
    )
    for agent, name in agents.items():
        common = {"name": name, "role": ROLE_LABEL, "label": AGENT_LABEL, "agent": _literal(agent)}
        if image := images.get(agent):
            environment = _literal({LINK: "/.gridchorus", IMAGE: image.name, DIGEST: image.digest})
            pinned = _literal(image.digest or image.name)
            text += _AGENT_WITH_IMAGE.format(**common, environment=environment, image=pinned)
        else:
            text += _AGENT.format(**common) + _LOADS_LIBRARIES * (agent in fmus)
    text += "\nnetworks:\n  outside: {}\n  core: {internal: true}\n"
    for n, name in enumerate(agents.values()):
        subnet = f"${{SUBNET:-10.213}}.{n // 32}.{n % 32 * 8}/29"
        own = f', ipam: {{config: [subnet: "{subnet}"]}}' if len(agents) > _POOL else ""
        text += f"  {name}: {{internal: true{own}}}\n"
    text += "\nvolumes:\n" + "".join(f"  {name}: *in-memory\n" for name in services)
    return text + "".join(f"  program-{agents[agent]}: {{}}\n" for agent in images)


def _mount(folder: str, colon: bool, *, writable: bool) -> str:
    """Returns a mount. Only the short form makes a missing folder, but Docker splits it at any colon."""
    if colon:
        # Docker's default, but without an option current Compose turns this back into the short form.
        options = "bind: {propagation: rprivate}" + ("" if writable else ", read_only: true")
        return f"{{type: bind, source: ./{folder}, target: /app/{folder}, {options}}}"
    return f'"./{folder}:/app/{folder}{"" if writable else ":ro"}"'


def _literal(text: str | dict[str, str]) -> str:
    """Returns YAML that Compose will not interpolate, in ASCII so that any locale reads it."""
    escaped = (
        char if char.isascii() else f"\\U{ord(char):08x}" for char in json.dumps(text, ensure_ascii=False)
    )
    return "".join(escaped).replace("$", "$$")
