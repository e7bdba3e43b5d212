"""Runs Mosquitto in its folder. When standard input closes, it ends Mosquitto and removes the folder."""

import shutil
import subprocess
import sys
from pathlib import Path

from gridchorus_wire.lifeline import watch_lifeline


def main(folder: str, *command: str) -> int:
    broker = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL)
    watch_lifeline(broker.kill)
    status = broker.wait()
    shutil.rmtree(folder, ignore_errors=True)  # the launcher cannot, if it was killed
    if status < 0:
        print(f"{Path(command[0]).name} was killed by signal {-status}", file=sys.stderr)
    return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
