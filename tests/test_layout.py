"""import-linter holds the floors. This holds what it cannot: circles through an `__init__`."""

from graphlib import TopologicalSorter

import grimp
import yaml

import cmsm
from tests.support.processes import ROOT


def test_no_module_imports_itself_by_any_route():
    graph = grimp.build_graph("cmsm", "model_store", "service", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "cmsm.training.reduced" in imports["cmsm.ensemble"]  # an import within a function
    assert "cmsm.engine.runners" in imports["cmsm.ensemble"]  # and one only for typing
    TopologicalSorter(imports).prepare()  # raises, naming the circle


def test_the_citation_has_the_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == cmsm.__version__
