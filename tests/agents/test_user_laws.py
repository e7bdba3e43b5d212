"""A law of the user's own: the examples, the ways to name one, and what is said when it goes wrong."""

import math
import shutil
from types import MappingProxyType

import pytest

import docs
from gridchorus import InputError, Run, Scenario
from gridchorus._cli import cli
from gridchorus._running.execute import execute
from gridchorus_agents.registry import find_law
from support import ROOT, at

PAGE = "docs/controllers.md"
SHORT = {"duration": 1.5, "events": [], "communication.loss": 0.2, "communication.jitter": 0.06}

FAULTY = """

class Faulty(Dapi):
    def tell(self, now):
        told = super().tell(now)
        if now.tick == 3 and self.site.name == "cig2":
            %s
        return told

    def act(self, now, inbox):
        setpoints = super().act(now, inbox)
        if now.tick == 3 and self.site.name == "cig2":
            %s
        return setpoints
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Holds the example's two files, apart from any checkout."""
    for name in ("dapi.py", "dapi.yaml"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def play(scenario, out=None, transport="memory"):
    """Without the report, which takes longer than these runs."""
    return execute(scenario._spec, out, transport=transport)


def trace(run):
    assert run.status == "completed", run.summary.message
    return (run.folder / "trace.csv").read_bytes()


def faulty(folder, in_tell="pass", in_act="pass"):
    with (folder / "dapi.py").open("a", encoding="utf-8") as file:
        file.write(FAULTY % (in_tell, in_act))
    return Scenario("dapi.yaml").changed(SHORT | {"cig_defaults.control.law": "dapi.py:Faulty"})


def test_the_pages_law_restores_the_frequency_and_needs_nothing_extra_for_analysis(folder):
    (folder / "consensus.py").write_text(docs.block(PAGE, "python", "class Consensus"), encoding="utf-8")
    (command,) = docs.commands(docs.block(PAGE, "sh", "Consensus"))
    assert not cli.main([*command, "--transport", "memory", "--out", "out"], standalone_mode=False)
    metrics = Run("out").metrics
    assert metrics["frequency_error"][-1] < 1e-4 and metrics["p_sharing_error"][-1] < 0.01
    assert not cli.main(["modes", *command[1:], "--at", "30"], standalone_mode=False)


def test_the_example_trades_q_sharing_for_equal_voltages(folder, capsys):
    assert not cli.main(["check", "dapi.yaml"], standalone_mode=False)
    assert "this scenario runs code from" in capsys.readouterr().out
    base = Scenario("dapi.yaml").changed({"duration": 35, "events": []})
    sharing = base.simulate().metrics
    level = base.changed({"cig_defaults.control.b": 0, "cig_defaults.control.beta": 2}).simulate().metrics
    for metrics in (sharing, level):
        assert metrics["frequency_error"][-1] < 1e-4 and metrics["p_sharing_error"][-1] < 1e-3
        assert metrics["mean_voltage"][-1] == pytest.approx(400, abs=0.1)
    assert sharing["q_sharing_error"][-1] < 0.04 and sharing["voltage_spread"][-1] > 15
    assert level["q_sharing_error"][-1] > 3 and level["voltage_spread"][-1] < 0.1


def test_file_module_and_entry_point_give_one_trace_on_both_transports(folder, monkeypatch):
    site = folder / "site"
    (site / "my_laws-1.0.dist-info").mkdir(parents=True)
    (site / "my_laws-1.0.dist-info/METADATA").write_text("Name: my-laws\nVersion: 1.0\n")
    declared = docs.block(PAGE, "toml", "entry-points").replace("project.entry-points.", "").replace('"', "")
    (site / "my_laws-1.0.dist-info/entry_points.txt").write_text(declared)
    shutil.copy("dapi.py", site / "my_laws.py")
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site))

    base = Scenario("dapi.yaml").changed(SHORT)
    expected = trace(play(base))
    assert b"cig1.Omega" in expected
    # Each agent finds its law by itself, so one run over MQTT tries all three.
    laws = {"cigs.cig2.control.law": "my_laws:Dapi", "cigs.cig3.control.law": "dapi"}
    for transport in ("memory", "mqtt"):
        assert trace(play(base.changed(laws), transport=transport)) == expected


def test_a_run_folder_repeats_after_the_law_file_is_gone(folder):
    expected = trace(play(Scenario("dapi.yaml").changed(SHORT), folder / "first"))
    (folder / "dapi.py").unlink()
    (folder / "first").rename("moved")
    assert trace(play(Scenario("moved/scenario.yaml"))) == expected


def test_the_example_takes_over_after_a_restart(folder):
    events = [{"at": 10, "do": "kill_agent", "cig": "cig2"}, {"at": 12, "do": "start_agent", "cig": "cig2"}]
    run = play(Scenario("dapi.yaml").changed({"duration": 13, "events": events}))
    for column in ("cig2.Omega", "cig2.e"):
        before, dead, after = (at(run, column, time) for time in (9.975, 11, 12))
        assert math.isnan(dead)
        assert after == pytest.approx(before, rel=0.02) != 0


@pytest.mark.parametrize("transport", ["memory", "mqtt"])
def test_an_exception_is_reported_with_agent_tick_and_line(folder, transport):
    run = play(faulty(folder, in_act="self.e = 1 / 0"), transport=transport)
    line = (folder / "dapi.py").read_text("utf-8").splitlines().index("            self.e = 1 / 0") + 1
    errors = run.summary.message
    assert "agent cig2" in errors
    assert "law Faulty, tick 3 (0.075 s): ZeroDivisionError: division by zero" in errors
    assert f"dapi.py, line {line}: self.e = 1 / 0" in errors
    assert run.status == "failed"


@pytest.mark.parametrize(
    ("in_tell", "in_act", "words"),
    [
        ("told['p'] = now.p", "pass", "it sent 'p', which its `fields` does not declare"),
        ("self.tell_each = lambda: {'cig1': {'p': 1}}", "pass", "it sent 'p'"),
        ("told['q'] = float('nan')", "pass", "NaN or infinity"),
        ("told = None", "pass", "tell returned NoneType"),
        ("pass", "setpoints = Setpoints(omega=float('nan'))", "act returned NaN or infinity"),
        ("pass", "self.e = float('inf')", "NaN or infinity"),
        ("pass", "setpoints = 314, 400", "act returned tuple, not Setpoints"),
        ("pass", "raise SystemExit", "SystemExit"),
    ],
)
def test_a_breach_of_the_interface_fails_the_run(folder, in_tell, in_act, words):
    run = play(faulty(folder, in_tell, in_act))
    assert run.status == "failed"
    assert "agent cig2: law Faulty, tick 3" in run.summary.message
    assert words in run.summary.message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("class Dapi(Law)", "class Other(Law)", "no subclass of gridchorus_agents.Law named 'Dapi'"),
        ("def act(", "def go(", "Dapi must define act"),
        ("    @dataclass(frozen=True)\n", "", "needs a dataclass named Settings"),
        ("from typing", "from typo", "dapi.py, line 16"),
        ("beta: Gain", "beta: Time = 1.0\n        gamma: Time = 1.0", None),
    ],
)
def test_a_law_that_cannot_be_used_is_bad_input(folder, old, new, words):
    law = folder / "dapi.py"
    law.write_text(law.read_text("utf-8").replace(old, new), "utf-8")
    if words is None:
        assert "gamma: 1.0" in Scenario("dapi.yaml").to_yaml(), "an edited file is read again"
    else:
        with pytest.raises(InputError, match=words):
            Scenario("dapi.yaml")


def test_settings_get_units_and_ranges(folder):
    assert "k: 0.25" in Scenario("dapi.yaml").changed({"cig_defaults.control.k": "250 ms"}).to_yaml()
    for key, value in (("k", 0), ("k", "2 V"), ("m", -1), ("kapa", 1)):
        with pytest.raises(InputError, match=f"control.{key}"):
            Scenario("dapi.yaml").changed({f"cig_defaults.control.{key}": value})


@pytest.mark.parametrize(
    ("member", "words"),
    [
        (
            "primary = classmethod(lambda cls, settings: 1 / 0)",
            r"Mine.primary failed: ZeroDivisionError.*line 4",
        ),
        ("primary = classmethod(lambda cls, settings: None)", "Mine.primary must return a Primary"),
        ("for_graph = classmethod(lambda cls, *_: None)", "Mine.for_graph must return"),
        ("shares = classmethod(lambda cls, *_: (0, 1))", "Mine.shares must return"),
        ("milestones = classmethod(lambda cls, _: 5)", "Mine.milestones failed: TypeError"),
        ("fields = 'omega'", "fields must be a tuple of names"),
        ("records = ('alive',)", "may not have 'alive'"),
    ],
)
def test_a_mistake_in_what_set_up_asks_of_a_law_is_bad_input(tmp_path, member, words):
    (tmp_path / "mine.py").write_text(
        f"from gridchorus_agents._paper import Paper\n\nclass Mine(Paper):\n    {member}\n"
    )
    with pytest.raises(InputError, match=words):
        Scenario("case1").changed({"cig_defaults.control.law": f"{tmp_path}/mine.py:Mine"})


def test_a_law_may_use_names_for_itself_that_the_interface_gained_later():
    class Earlier(find_law("droop")):
        defaults, needs, devices = MappingProxyType({"k": 1}), 3, ("cig1", "cig2")
        state_variables, uses_cost, cautions = 2, "no", ()

        def aims(self):
            return self.needs

    gains = {"p_droop": 9.4e-5, "q_droop": 1.3e-3, "power_filter": 31.41}
    ours, theirs = (
        Scenario("pogaku").changed({"cig_defaults.control": {"law": law, **gains}})
        for law in ("droop", Earlier)
    )
    assert (theirs.simulate().trace["cig1.p_w"] == ours.simulate().trace["cig1.p_w"]).all()
    assert theirs.modes().stable
