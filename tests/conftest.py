import gc
import signal

import pytest

from gridchorus import Run
from gridchorus._running.execute import execute

# In a shell's background this process ignores Ctrl-C, and so would every command that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    # The garbage collector would otherwise go through every imported library again and again.
    gc.freeze()


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    """Runs a Scenario, in memory unless told otherwise."""

    def run(scenario, status="completed", **options):
        options = {"transport": "memory"} | options
        result = execute(scenario._spec, tmp_path_factory.mktemp("run"), **options)
        assert result.status == status, result.summary.message
        return Run(result.folder)

    return run
