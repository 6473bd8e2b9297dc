"""The source keeps the shape that docs/methods/architecture.md describes."""

from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("adaq", "analysis", "cluster", "sweeps")


def test_no_modules_import_each_other_even_lazily():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(f"an import circle: {error.args[1]}")


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_has_few_files_at_its_top(package):
    assert sum(path.is_file() for path in (ROOT / package).iterdir()) <= 14
