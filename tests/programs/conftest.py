import pytest

from external import build_dapi


@pytest.fixture(scope="session")
def dapi(tmp_path_factory):
    """The scenario file of the example in C, beside its executable."""
    return build_dapi(tmp_path_factory.mktemp("dapi"))
