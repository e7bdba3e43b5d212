"""No module imports itself by way of others, not even for type checking or inside a function."""

from graphlib import TopologicalSorter

import grimp
from importlinter.api import read_configuration

from support import ROOT


def test_no_import_goes_round_in_a_circle():
    packages = read_configuration(str(ROOT / ".importlinter"))["session_options"]["root_packages"]
    graph = grimp.build_graph(*packages, cache_dir=None)
    # This import is inside a function.
    assert graph.direct_import_exists(importer="gridchorus._errors", imported="gridchorus_wire.participant")
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    TopologicalSorter(imports).prepare()  # raises an error that lists the circle
