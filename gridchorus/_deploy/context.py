"""`gridchorus compose` writes a self-contained folder, laid out like the repository."""

import re
import shutil
import zlib
from importlib.resources import files
from pathlib import Path

from gridchorus._deploy.compose_file import compose_text
from gridchorus._deploy.files import writing_into
from gridchorus._deploy.images import Image, pinned_images
from gridchorus._deploy.names import slug
from gridchorus._scenario import Spec, dump_spec
from gridchorus._scenario.portable import with_local_files, write_local_files

_PARTS = ("agents", "broker", "plant", "wire")
_PROJECT = re.compile(r"(?=.{1,64}$)[A-Za-z0-9]+([-_. ][A-Za-z0-9]+)*")
"""Matches the folder names after which Compose can name a project and its images."""
_BUILD_FILES = ("Dockerfile", ".dockerignore", "pyproject.toml")
"""These lie at the root of the repository, and in a wheel beside this module."""


def write_stack(spec: Spec, out: Path) -> set[Image]:
    """Writes the stack, and returns the images of the user's that it runs."""
    images = pinned_images(spec)
    fmus = [name for name, agent in spec.all_agents.items() if agent.control.law == "fmu"]
    portable, laws = with_local_files(spec)
    scenario, here = slug(spec.name) or "scenario", Path(__file__).parent
    home = here if (here / "Dockerfile").exists() else here.parent.parent
    unwanted = shutil.ignore_patterns("__pycache__", "_shipped", *_BUILD_FILES)
    with writing_into(out):
        for name in ("runs", "scenarios"):
            (out / name).mkdir()
        text = compose_text(
            spec.all_agents, scenario, colon=":" in str(out.resolve()), images=images, fmus=fmus
        )
        (out / "compose.yaml").write_bytes(text.encode())
        if not _PROJECT.fullmatch(name := out.resolve().name):
            project = f"{slug(name) or scenario}-{zlib.crc32(bytes(out.resolve())):08x}"
            (out / ".env").write_bytes(f"COMPOSE_PROJECT_NAME={project}\n".encode())
        write_local_files(out / "scenarios", laws | {f"{scenario}.yaml": dump_spec(portable).encode()})
        for name in _BUILD_FILES:
            shutil.copyfile(home / name, out / name)
        for package in ("gridchorus", *(f"{part}/gridchorus_{part}" for part in _PARTS)):
            shutil.copytree(str(files(Path(package).name)), out / package, ignore=unwanted)
    return set(images.values())
