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


def test_adaq_has_few_parts_and_the_manual_maps_every_folder():
    parts = [p for p in (ROOT / "adaq").iterdir() if p.name[0] != "_" and p.suffix in ("", ".py")]
    assert len(parts) <= 16
    page = (ROOT / "docs/methods/architecture.md").read_text()
    folders = [
        init.parent for package in PACKAGES for init in ROOT.glob(f"{package}/*/__init__.py")
    ]
    assert [f for f in folders if f"`{f.relative_to(ROOT)}/`" not in page] == []


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_has_few_files_at_its_top(package):
    assert sum(path.is_file() for path in (ROOT / package).iterdir()) <= 14
