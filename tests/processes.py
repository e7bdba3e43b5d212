"""Starts the real command and looks at the processes that it makes."""

import contextlib
import csv
import json
import subprocess
from contextlib import contextmanager

import psutil

from support import COMMAND, wait_for


class Launch:
    def __init__(self, folder, arguments, **options):
        self.folder = folder
        command = [*COMMAND, "run", "--out", *map(str, (folder, *arguments))]
        self.process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
        )
        self.seen = set()

    def children(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            self.seen.update(psutil.Process(self.process.pid).children(recursive=True))
        return [process for process in self.seen if alive(process)]

    def find(self, *words):
        """The children whose command line has one of these arguments."""
        found = []
        for process in self.children():
            with contextlib.suppress(psutil.Error):
                found += [process] * bool(set(words) & set(process.cmdline()))
        return found

    def participant(self, who):
        words = {
            "plant": ["gridchorus_plant"],
            "links": ["gridchorus_broker.emulator"],
            "broker": ["mosquitto.conf", "gridchorus_broker.embedded"],
        }
        (process,) = set(self.find(*words.get(who, [who]))) - set(self.find("gridchorus_broker.server"))
        return process

    def rows(self):
        path = self.folder / "trace.csv"
        return path.read_bytes().count(b"\n") - 1 if path.exists() else 0

    def reach(self, rows):
        def there():
            assert self.process.poll() is None, self.process.stdout.read()
            return self.rows() >= rows

        wait_for(there, f"{rows} rows of trace", 120)
        self.children()

    def finish(self, status, timeout=120):
        """Waits for the end, and checks what must hold however a run ends. Gives the summary."""
        self.children()
        self.output = self.process.communicate(timeout=timeout)[0]
        assert "Traceback" not in self.output, self.output
        assert self.process.returncode == status, self.output
        wait_for(lambda: not any(map(alive, self.seen)), "every process of the run to end", 10)
        with (self.folder / "trace.csv").open(encoding="utf-8") as file:
            header, *rows = csv.reader(file)
        assert {len(row) for row in rows} <= {len(header)}
        assert [round(float(row[0]) / float(rows[1][0])) for row in rows] == list(range(len(rows)))
        return json.loads((self.folder / "summary.json").read_text())


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def launched(folder, *arguments, **options):
    launch = Launch(folder, arguments, **options)
    try:
        yield launch
    finally:
        for process in launch.children():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        launch.process.kill()
        launch.process.communicate()
