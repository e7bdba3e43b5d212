"""`gridchorus compose`: a folder that builds and runs with nothing else, laid out like the repository."""

import json
import shutil
from importlib.metadata import requires, version
from importlib.resources import files
from pathlib import Path

from gridchorus._deploy.compose_file import compose_text
from gridchorus._deploy.files import writing_into
from gridchorus._deploy.names import slug
from gridchorus._results.folder import with_local_laws
from gridchorus._scenario import Spec, dump_spec

_PACKAGES = {"gridchorus": "."} | {
    f"gridchorus_{part}": part for part in ("agents", "broker", "plant", "wire")
}


def write_stack(spec: Spec, out: Path) -> None:
    portable, laws = with_local_laws(spec)
    scenario, here = slug(spec.name) or "scenario", Path(__file__).parent
    # The wheel carries the build files beside this module.
    recipes = here if (here / "Dockerfile").exists() else here.parent.parent
    dependencies = [line for line in requires("gridchorus") or () if "extra ==" not in line]
    texts = {
        "compose.yaml": compose_text(spec.cigs, scenario),
        "pyproject.toml": "# What the Dockerfile installs.\n[project]\n"
        f'name = "gridchorus"\nversion = "{version("gridchorus")}"\n'
        f"dependencies = {json.dumps(dependencies, indent=4)}\n",
        f"scenarios/{scenario}.yaml": dump_spec(portable),
    }
    with writing_into(out):
        for name in ("runs", "scenarios"):
            (out / name).mkdir()
        for name, text in texts.items():
            (out / name).write_text(text, encoding="utf-8", newline="\n")
        for name, source in laws.items():
            (out / "scenarios" / name).write_bytes(source)
        for name in ("Dockerfile", ".dockerignore"):
            shutil.copyfile(recipes / name, out / name)
        unwanted = shutil.ignore_patterns("__pycache__", "_shipped")
        for package, parent in _PACKAGES.items():
            shutil.copytree(str(files(package)), out / parent / package, ignore=unwanted)
