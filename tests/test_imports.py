"""import-linter keeps the layers. This finds a cycle inside a layer too."""

import graphlib

import grimp
import pytest

PACKAGES = ("underlay", "protocol", "agents", "launcher")


def test_no_modules_import_each_other_even_for_types():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None, exclude_type_checking_imports=False)
    # grimp sees no compiled module, and takes a package's import of its own one for an import of itself.
    imports = {each: graph.find_modules_directly_imported_by(each) - {each} for each in graph.modules}
    assert all(any(module.startswith(f"{package}.") for module in imports) for package in PACKAGES)
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))
