"""A Run gives its own data, or raises."""

import pickle
import shutil

import pytest

from gridchorus import InputError, Run
from grids import case

SHORT = case(duration=2, events=[], record={"every": 0.01})


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return SHORT.run(tmp_path_factory.mktemp("run"))


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.folder, tmp_path / "run")


@pytest.mark.slow
def test_runs_into_one_folder_keep_their_own_traces(tmp_path):
    base = case(duration=1, start="steady", events=[])
    runs = [
        base.changed({"grid.loads.load1": {"p": p, "q": 0}}).run(tmp_path, force=True)
        for p in (1e4, 2e4, 4e4)
    ]
    assert [round(run.trace["cig1.p_w"][-1]) for run in runs] == [17188, 19888, 25071]


def test_a_run_outlives_its_folder_the_working_directory_and_its_process(original, folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    run = Run("run")
    monkeypatch.chdir("/")
    shutil.rmtree(folder)
    for one in (pickle.loads(pickle.dumps(run)), run):
        assert one.trace["cig1.v_v"].tolist() == original.trace["cig1.v_v"].tolist()
        assert (len(one.metrics["loading"]), len(one.to_dataframe()), len(one.waveforms["time_s"])) == (
            81,
            81,
            201,
        )
        assert one.plot().axes and "completed" in one._repr_html_()


DAMAGE = {
    "gone": lambda lines: None,
    "empty": lambda lines: [],
    "header alone": lambda lines: lines[:1],
    "no header": lambda lines: lines[1:],
    "cut short": lambda lines: lines[:40],
    "cut within a line": lambda lines: [*lines[:-1], lines[-1][:-5]],
    "a row lost": lambda lines: lines[:9] + lines[10:],
    "a row twice": lambda lines: lines[:10] + lines[9:],
    "junk": lambda lines: [*lines[:9], b"\0\xff,x\n", *lines[10:]],
}


def damage(file, how):
    if (lines := DAMAGE[how](file.read_bytes().splitlines(keepends=True))) is None:
        return file.unlink()
    return file.write_bytes(b"".join(lines))


@pytest.mark.parametrize("how", DAMAGE)
def test_a_damaged_trace_is_never_a_shorter_table(folder, how):
    damage(folder / "trace.csv", how)
    run = Run(folder)
    assert run.status == "completed"
    for read in (lambda: run.trace, lambda: run.metrics, run.to_dataframe, run.plot):
        with pytest.raises(InputError, match=r"trace\.csv"):
            read()


@pytest.mark.parametrize("how", ["gone", "empty", "header alone", "no header", "junk"])
def test_nor_are_the_other_files(folder, how):
    damage(folder / "waveforms.csv", how)
    damage(folder / "links.csv", how)
    with pytest.raises(InputError, match=r"waveforms\.csv"):
        Run(folder).waveforms  # noqa: B018
    with pytest.raises(InputError, match=r"links\.csv"):
        list(Run(folder)._store.link_rows())


def test_waveforms_that_lack_their_last_rows(folder):
    damage(folder / "waveforms.csv", "cut short")
    with pytest.raises(InputError, match="it has 39 rows, and the run wrote 201"):
        Run(folder).waveforms  # noqa: B018
