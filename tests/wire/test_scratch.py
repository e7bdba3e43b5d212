import os
import signal
import subprocess
import sys
import tempfile

import pytest

from gridchorus_wire.scratch import scratch_folder

KILLED = "import os, gridchorus_wire.scratch as s\nwith s.scratch_folder(): os._exit(0)"


@pytest.mark.skipif(sys.platform == "win32", reason="folders cannot be locked")
def test_the_folder_of_a_killed_process_is_removed_and_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    subprocess.run([sys.executable, "-c", KILLED], env=os.environ | {"TMPDIR": str(tmp_path)}, check=True)
    (abandoned,) = tmp_path.iterdir()
    (users := tmp_path / "gridchorus-results").mkdir()
    with scratch_folder() as in_use:
        for folder in (abandoned, users, in_use):
            os.utime(folder, (0, 0))
        with scratch_folder() as new:
            assert set(tmp_path.iterdir()) == {users, in_use, new}
    assert list(tmp_path.iterdir()) == [users]


@pytest.mark.skipif(sys.platform == "win32", reason="SIGTERM cannot be handled")
def test_a_script_that_is_terminated_removes_its_folders_and_still_ends_by_the_signal(tmp_path):
    script = KILLED.replace("(): os._exit(0)", "(), s.scratch_folder(): os.kill(os.getpid(), 15)")
    ended = subprocess.run([sys.executable, "-c", script], env=os.environ | {"TMPDIR": str(tmp_path)})
    assert ended.returncode == -signal.SIGTERM and not list(tmp_path.iterdir())


def test_the_handler_of_sigterm_is_left_as_it_was():
    before = signal.getsignal(signal.SIGTERM)
    with scratch_folder():
        pass
    assert signal.getsignal(signal.SIGTERM) == before
