"""`gridchorus deploy` writes the files for a run on several machines."""

from pathlib import Path

from gridchorus._deploy.files import (
    broker_folder,
    config_file,
    needing_this_version,
    peer_folders,
    write_files,
    writing_into,
)
from gridchorus._errors import InputError
from gridchorus._results.folder import make_folder
from gridchorus._running.brokers import Broker, parse_url
from gridchorus._running.plan import make_plan, new_run_id, participant_configs
from gridchorus._scenario import Spec
from gridchorus_broker.accounts import PLUGINS, make_accounts, mosquitto_conf
from gridchorus_wire.participant import Clock, ParticipantConfig

_JOIN = 300.0
"""The plant waits this many seconds for the others, whom somebody may be starting by hand."""
_TEMPLATE = "template"
_TLS = ("# The broker's own certificate and key: put them here.", "certfile broker.crt", "keyfile broker.key")
_PLUGINS_NOTE = (
    "# For Mosquitto 3.0 and later. Correct the two paths if your system keeps plugins elsewhere.\n"
)


def deploy(spec: Spec, out: Path, url: str, ca: Path | None, clock: Clock) -> list[str]:
    """Writes a folder for each participant, and returns their names."""
    if "://" not in url:
        raise InputError("--broker: give the address that every machine will use, as mqtt[s]://host[:port]")
    address, run = parse_url(url, ca), new_run_id()
    # A user in the URL is one account for everybody, on a broker whose accounts are not ours to set.
    accounts = None if address.username else make_accounts(run, list(spec.all_agents))
    broker = Broker("external", run, address, accounts)
    participants = participant_configs(make_plan(spec), run, clock, broker.access, _TEMPLATE, _JOIN)
    observer = ParticipantConfig(run=run, clock=clock, broker=broker.access("dashboard"), config=None)
    folders = {
        "plant": config_file(needing_this_version(participants["plant"], bool(spec.agents))),
        **peer_folders(spec, participants),
        "observer": config_file(observer),
    }
    if accounts:
        interface = address.host if address.host in ("localhost", "127.0.0.1", "::1") else ""
        listener = interface, address.port, _TLS if address.tls else ()
        plugins = [f"/usr/lib/{name}.so" for name in PLUGINS]
        later = (_PLUGINS_NOTE + mosquitto_conf(*listener, plugins)).encode()
        folders["broker"] = {"mosquitto-3.conf": later} | broker_folder(accounts, *listener)
    with writing_into(out):
        for name, files in folders.items():
            (out / name).mkdir(0o700)
            write_files(out / name, files, 0o600)
        # Made here, so that the plant's machine needs no law.
        make_folder(spec, out / "plant" / _TEMPLATE)
    return list(folders)
