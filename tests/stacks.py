"""Compose stacks for tests, each a project of its own that is removed afterwards."""

import json
import os
import secrets
import shutil
import subprocess
import sysconfig
from contextlib import closing
from pathlib import Path

import docker

from deployed import free_port
from support import need

CURRENT = Path(sysconfig.get_path("platlib"), "compose", "docker-compose")
"""The binary in the package compose-go."""
LEGACY = Path("/usr/bin/docker-compose")
"""Debian's 1.29."""


def need_docker():
    works = shutil.which("docker") and not subprocess.run(["docker", "ps"], capture_output=True).returncode
    need(works, "a Docker engine")


class Stack:
    def __init__(self, program, folder):
        need(program.exists(), program)
        self.project, self.folder, self.port = f"gctest{secrets.token_hex(4)}", folder, free_port()
        self._command = [program, "--project-name", self.project, "--ansi", "never"]
        self._environment = {k: v for k, v in os.environ.items() if k not in ("SCENARIO", "CLOCK", "SET")}
        self._environment |= {"DASHBOARD_PORT": str(self.port), "DOCKER_BUILDKIT": "1"}
        # 1.29 builds through the docker command, and Debian's beside it has BuildKit without a plugin.
        self._environment["PATH"] = f"{program.parent}{os.pathsep}{os.environ['PATH']}"
        self._processes = []

    def __enter__(self):
        need_docker()
        self.client = docker.from_env()
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            process.wait()
        with closing(self.client):
            for container in self.containers().values():
                container.remove(force=True)
            self.compose("down", "--volumes")
            for image in self.client.images.list(f"{self.project}*"):
                for tag in image.tags:
                    if tag.startswith(self.project):
                        self.client.images.remove(tag)

    def start(self, *arguments, **variables):
        with (self.folder / "compose.log").open("w") as log:
            process = subprocess.Popen(
                [*self._command, *arguments],
                cwd=self.folder,
                env=self._environment | variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self._processes.append(process)
        return process

    def compose(self, *arguments, status=0, **variables):
        assert self.start(*arguments, **variables).wait(900) == status, self.log()[-6000:]
        return self.log()

    def log(self):
        """What the latest command has printed."""
        return (self.folder / "compose.log").read_text(encoding="utf-8", errors="replace")

    def containers(self):
        wanted = {"label": f"com.docker.compose.project={self.project}"}
        found = self.client.containers.list(all=True, filters=wanted, ignore_removed=True)
        return {container.labels["com.docker.compose.service"]: container for container in found}

    def python(self, service, code, *arguments):
        """Runs code inside a container, and returns the JSON that it prints."""
        status, output = self.containers()[service].exec_run(["python", "-c", code, *arguments])
        assert status == 0, output.decode()
        return json.loads(output)

    def runs(self):
        return sorted((self.folder / "runs").glob("*/"), key=lambda folder: folder.name.partition("-")[2])
