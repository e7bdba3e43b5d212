"""Finds an installed Mosquitto, and what its version and its system need."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from gridchorus_broker.accounts import PLUGINS
from gridchorus_wire.participant import Failure

_APPARMOR = Path("/etc/apparmor.d")


def find_mosquitto() -> str | None:
    """Returns the path of Mosquitto, which installers put in folders that a user's PATH often lacks."""
    named = [os.environ.get(variable) for variable in ("PATH", "MOSQUITTO_DIR")]  # the second is Windows's
    # The Makefile installs it under the virtual environment, and conda into its own.
    prefixes = [f"{sys.prefix}/mosquitto", sys.prefix, os.environ.get("CONDA_PREFIX"), "/usr", "/usr/local"]
    folders = [*filter(None, named), *(f"{one}/sbin" for one in (*prefixes, "/opt/homebrew") if one)]
    found = shutil.which("mosquitto", path=os.pathsep.join(folders))
    return found and str(Path(found).absolute())  # it is started in another folder


def needed_plugins(program: str) -> list[str]:
    """Returns the files of `PLUGINS`, which Mosquitto needs from 3.0 on, or none for an earlier version."""
    try:
        usage = subprocess.run([program, "-h"], stdin=subprocess.DEVNULL, capture_output=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Failure(f"cannot run {program}: {getattr(error, 'strerror', error)}") from None
    version = re.search(rb"version (\d+)\.", usage.stdout)
    if not version or int(version[1]) < 3:
        return []
    home = Path(program).resolve().parent
    libraries = [*home.parent.glob("lib*"), *home.parent.glob("lib*/*-linux-*")]
    for folder in (home, *libraries, *(library / "mosquitto" for library in libraries)):
        for suffix in (".so", ".dll", ".dylib"):
            files = [folder / f"{name}{suffix}" for name in PLUGINS]
            if all(file.is_file() for file in files):
                return list(map(str, files))
    raise Failure(
        f"Mosquitto {version[1].decode()} needs its plugins {' and '.join(PLUGINS)}, which are not "
        f"installed near {program}; install them, or use --broker embedded"
    )


def remedy(reason: str, folder: Path) -> str:
    """Returns advice to append to the reason why Mosquitto did not start in `folder`."""
    profile = next(_APPARMOR.glob("*mosquitto"), None)
    if not (profile and "unable to open" in reason.lower()):
        return "; use --broker embedded"
    return (
        f"; AppArmor may be keeping Mosquitto from {folder.parent}. Use --broker embedded, or add the line "
        f"`owner {folder.parent}/gridchorus-*/* r,` to {_APPARMOR / 'local' / profile.name} "
        f"and run `sudo apparmor_parser -r {profile}`"
    )
