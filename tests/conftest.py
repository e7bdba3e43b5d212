import pytest

from gridchorus._running.execute import execute


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    """Runs a Scenario, in memory unless told otherwise, and without the report."""

    def run(scenario, status="completed", **options):
        options = {"transport": "memory", "report": False} | options
        result = execute(scenario._spec, tmp_path_factory.mktemp("run"), **options)
        assert result.status == status, result.summary["message"]
        return result

    return run
