"""A program in the user's own image, under Compose."""

import json
import subprocess

import pytest
from ruamel.yaml import YAML

from external import assert_same_trace, script, write_scenario
from gridchorus import Run, Scenario
from stacks import CURRENT, LEGACY, Stack, need_base_image, need_builds
from support import cli, event, wait_for


@pytest.mark.parametrize("program", [CURRENT, LEGACY], ids=["current", "legacy"])
def test_an_image_that_docker_lacks_is_not_pinned(program, tmp_path):
    file = write_scenario(tmp_path, script(tmp_path, image="gridchorus-absent:1"))
    assert "will not record its digest" in cli("compose", file, "--out", tmp_path / "stack").stdout
    services = YAML(typ="safe").load(Stack(program, tmp_path / "stack").compose("config"))["services"]
    assert services["program-agent-cig1"]["image"] == "gridchorus-absent:1"


@pytest.mark.timeout(1200)
def test_a_program_runs_confined_in_an_image_without_python(dapi, tmp_path):
    need_builds()
    out = tmp_path / "stack"
    with Stack(CURRENT, out) as stack:
        image = f"{stack.project}-dapi:1"
        recipe = f"FROM {need_base_image()}\nCOPY dapi /opt/\nWORKDIR /opt\nENTRYPOINT false\n"
        subprocess.run(
            ["docker", "build", "-qt", image, "-f-", dapi.parent], input=recipe.encode(), check=True
        )
        # cig1 runs the image's own file, cig2 brings its file into the image, and the others have no image.
        changes = {
            "duration": 2,
            "events": [event(1.2, "kill_agent", cig="cig1", **{"for": 0.2})],
            "cigs": {
                "cig1": {"control": {"image": image, "files": []}},
                "cig2": {"control": {"image": image}},
            },
        }
        (file := dapi.with_name("with_image.yaml")).write_text(json.dumps({"extends": dapi.name, **changes}))
        cli("compose", file, "--out", out)
        stack.compose("up", "--detach", "--build", CLOCK="virtual")
        containers = stack.containers()
        assert containers["plant"].wait(timeout=300)["StatusCode"] == 0, containers["plant"].logs().decode()

        run = Run(stack.runs()[0])
        assert_same_trace(run, Scenario(file).simulate())
        ran, digest = run.summary["controllers"], stack.client.images.get(image).id
        assert [ran[cig].get("digest") for cig in ran] == [digest, digest, None, None]
        assert [list(ran[cig]["files"]) for cig in ran] == [[], ["dapi"], ["dapi"], ["dapi"]]

        own, agent = containers["program-agent-cig1"], containers["agent-cig1"]
        for key in ("CapDrop", "SecurityOpt", "ReadonlyRootfs"):
            assert own.attrs["HostConfig"][key] == agent.attrs["HostConfig"][key]
        assert own.attrs["Image"] == digest
        look = "id -u; ls /sys/class/net; command -v python3; ls -d /seat 2>/dev/null"
        assert own.exec_run(["sh", "-c", look]).output.split() == [b"10001", b"lo"]
        wait_for(lambda: len(own.top()["Processes"]) == 1, "the program to end")
