"""Run sweeps and read their results. Each command of `adaq` has a function here.

`results = sweeps.run("quick")` is `adaq run quick`. Then `results.table()` gives the exponents, and
`sweeps.load(results.folder)` every checkpoint of every run.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sweeps import name_clashes

if TYPE_CHECKING:
    from sweeps.api import analyze as analyze
    from sweeps.api import run as run
    from sweeps.api import tune as tune
    from sweeps.api import zoom as zoom
    from sweeps.catalogue import entries as entries
    from sweeps.catalogue import new as new
    from sweeps.checking import check as check
    from sweeps.driver.forecast import dry_run as dry_run
    from sweeps.folder_status import status as status
    from sweeps.reproduction import reproduce as reproduce
    from sweeps.store import load as load

# The module of each function. It is imported on first use, which keeps `adaq --help` quick.
_HOMES = {
    "analyze": "api",
    "check": "checking",
    "dry_run": "driver.forecast",
    "entries": "catalogue",
    "load": "store",
    "new": "catalogue",
    "reproduce": "reproduction",
    "run": "api",
    "status": "folder_status",
    "tune": "api",
    "zoom": "api",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweeps' has no attribute {name!r}")
    with name_clashes.ours():
        function = getattr(import_module(f"sweeps.{_HOMES[name]}"), name)
    return name_clashes.ours()(function) if name_clashes.hidden() else function


def __dir__() -> list[str]:
    return __all__
