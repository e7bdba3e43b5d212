"""`python -m gridchorus._deploy.stack` is the plant's container, and each start of it is one run.

It makes the credentials and hands every other container its files, through a volume in memory that
only the two of them mount. See `follow` for the other side.
"""

import json
import os
import shlex
import shutil
import signal
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from gridchorus._deploy.fault_log import FAULT_LOG
from gridchorus._deploy.names import agent_names
from gridchorus._errors import InputError, exit_with

if TYPE_CHECKING:
    from gridchorus._scenario import Spec
    from gridchorus_wire.participant import Access, Clock

_RUNS, _VOLUMES = Path("runs"), Path("/seats")
_IMAGE_USER = 10001
_PORT, _DASHBOARD_PORT = 1883, 8050
_JOIN = 60.0
_PEER_PATIENCE = 86_400.0
"""The others are stopped when their configurations go, so they can outwait any pause or disconnection."""


def main() -> int:
    _become_owner()
    os.umask(0o022)
    _withdraw(_VOLUMES.iterdir())

    from gridchorus._results.folder import make_folder

    spec, clock = _chosen()
    if not os.access(_RUNS, os.W_OK):
        raise InputError("the owner of the folder runs may not write to it; run: chmod u+rwx runs")
    folder = make_folder(spec, None)
    if os.getuid() == 0:
        # Root keeps the folder, as under rootless Docker it stands for the user.
        for path in (folder, *folder.iterdir()):
            os.chown(path, -1, _IMAGE_USER)
            path.chmod(path.stat().st_mode | 0o020)
        _become(_IMAGE_USER, _IMAGE_USER)
    try:
        return _run(spec, clock, folder)
    finally:
        # The dashboard goes on showing the run.
        _withdraw(path for path in _VOLUMES.iterdir() if path.name not in ("broker", "dashboard"))


def _become_owner() -> None:
    """Becomes the owner of runs/. That user is unknown before the start, so the container begins as root."""
    owner, project = _RUNS.stat(), Path("scenarios").stat()
    if os.getuid() != 0:
        return
    if owner.st_uid == 0 and project.st_uid != 0 and not any(_RUNS.iterdir()):
        os.chown(_RUNS, project.st_uid, project.st_gid)  # it was missing, so Docker made it
        owner = project
    if owner.st_uid != 0:
        _become(owner.st_uid, owner.st_gid)


def _become(user: int, group: int) -> None:
    os.setgroups([])
    os.setgid(group)
    os.setuid(user)


def _withdraw(folders: Iterable[Path]) -> None:
    for folder in folders:
        for file in folder.iterdir():
            shutil.rmtree(file) if file.is_dir() else file.unlink()


def _chosen() -> tuple["Spec", "Clock"]:
    from gridchorus._deploy.images import image_names
    from gridchorus._running.plan import check_start
    from gridchorus._scenario import load_spec, notes
    from gridchorus_plant.process.participants import listing

    clock = os.environ["CLOCK"]
    if clock not in ("wall", "virtual"):
        raise InputError(f"CLOCK={clock}: use wall or virtual")
    try:
        changes = shlex.split(os.environ["SET"])
    except ValueError as error:
        raise InputError(f"SET: {error}; write KEY=VALUE words, quoted as in a shell") from None
    spec = load_spec(os.environ["SCENARIO"], changes)
    check_start(spec)
    services = agent_names(spec.all_agents)
    if missing := [agent for agent, name in services.items() if not (_VOLUMES / name).is_dir()]:
        raise InputError(
            f"this stack has no container for {listing(missing)} of scenario {spec.name}; "
            "write a stack that has, with: gridchorus compose SCENARIO --out DIR"
        )
    images = json.loads(os.environ.get("IMAGES", "{}"))
    if misplaced := [agent for agent, image in image_names(spec).items() if image != images.get(agent)]:
        raise InputError(
            f"this stack was written with another `image` for {listing(misplaced)}; "
            "write it again, with: gridchorus compose SCENARIO --out DIR"
        )
    for note in notes(spec):
        print(f"Note: {note}", file=sys.stderr)
    return spec, "wall" if clock == "wall" else "virtual"


def _run(spec: "Spec", clock: "Clock", folder: Path) -> int:
    from msgspec.structs import replace

    from gridchorus._deploy.files import broker_folder, config_file, peer_folders, write_files
    from gridchorus._deploy.plant import run_plant
    from gridchorus._running.brokers import Broker
    from gridchorus._running.dashboard_job import DashboardJob
    from gridchorus._running.plan import make_plan, new_run_id, participant_configs
    from gridchorus_broker.accounts import make_accounts
    from gridchorus_wire.participant import Access, ParticipantConfig

    run, agents = new_run_id(), list(spec.all_agents)
    accounts = make_accounts(run, agents)
    access = Broker("mosquitto", run, Access(host="broker", port=_PORT, no_delay=True), accounts).access
    participants = participant_configs(make_plan(spec), run, clock, access, folder, _JOIN + len(agents))
    peers = peer_folders(
        spec,
        {user: replace(participant, patience=_PEER_PATIENCE) for user, participant in participants.items()},
    )
    job = DashboardJob(folder=str(folder.resolve()), host="0.0.0.0", port=_DASHBOARD_PORT)
    peers["dashboard"] = config_file(
        ParticipantConfig(
            run=run, clock=clock, broker=access("dashboard"), patience=_PEER_PATIENCE, config=job
        )
    )

    def start_peers() -> None:
        logging = ["log_type information"]
        write_files(_VOLUMES / "broker", broker_folder(accounts, "0.0.0.0", _PORT, logging), 0o644)
        _await_broker(access("plant"))
        for name, files in peers.items():
            write_files(_VOLUMES / name, files, 0o644)
        print(f"Watch it at http://127.0.0.1:{os.environ['DASHBOARD_PORT']}/")

    status = run_plant(participants["plant"], "mosquitto", start_peers, FAULT_LOG)
    if status != 130:
        print("The other containers stay up for the dashboard, until Ctrl-C or `docker compose down`.")
    return status


def _await_broker(access: "Access") -> None:
    """Waits until the broker has the new passwords. One left from the last run refuses them at first."""
    from gridchorus_wire.mqtt import Connection

    Connection(access, [], patience=_JOIN, ride_through=False, grace=_JOIN).close()


if __name__ == "__main__":
    # Before the slow imports: a container's first process ignores signals that it has no handler for.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    exit_with(main)
