import graphlib

import grimp


def test_no_modules_of_results_import_each_other_even_for_types():
    graph = grimp.build_graph("underlay", cache_dir=None, exclude_type_checking_imports=False)
    imports = {
        module: graph.find_modules_directly_imported_by(module)
        for module in graph.find_descendants("underlay.results")
    }
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("underlay.results.notices") < order.index("underlay.results.result")
