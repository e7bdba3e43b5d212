import os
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
