"""`sweeps.load`: a results folder as one table."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import adaq
from sweeps.store import tables
from sweeps.store.folder import Folder, as_frame
from sweeps.store.recorded import read_recorded, with_columns
from sweeps.store.records import SIDES

if TYPE_CHECKING:
    import pandas as pd


def load(path: str | os.PathLike[str], role: str | None = "evaluation") -> pd.DataFrame:
    """The rows of a results folder, with each parameter and each recorded quantity as a column.

    `role` is "evaluation", "tuning", "validation", or None for all three. A parameter whose name
    is already taken, or is used by both a problem and an agent, is called `problem_NAME` or
    `agent_NAME`. It is null in the rows of kinds that do not have it.
    """
    import pandas as pd

    folder = Folder(path)
    columns = [name for name in tables.CURVES.names if not name.endswith("_parameters")]
    frame = as_frame(folder.table(columns, role))
    keys = list(frame["config"].cat.categories)
    configs = folder.config_records(keys)
    codes = frame["config"].cat.codes.to_numpy()
    sides = {what: [dict(configs[key][what]["parameters"]) for key in keys] for what in SIDES}
    for key, row in zip(keys, sides["problem"], strict=True):
        built_in = adaq.problems().get(configs[key]["problem"]["kind"])
        row |= {k: v for k, v in built_in._left_out.items() if k not in row} if built_in else {}
    names = {what: dict.fromkeys(n for row in rows for n in row) for what, rows in sides.items()}
    taken = {*columns, *(names["problem"].keys() & names["agent"].keys())}
    added: dict[str, Any] = {}
    for what, rows in sides.items():
        for name in names[what]:
            column = f"{what}_{name}" if name in taken else name
            while column in added:
                column = f"{what}_{column}"
            added[column] = pd.Series([row.get(name) for row in rows]).array.take(codes)
    frame = frame.astype({name: str for name in tables.TEXT if name in frame})
    if (recorded := read_recorded(folder, role)) is not None:
        place = ["config", "role", "seed", "episode"]
        wanted = pd.MultiIndex.from_frame(frame[place])
        for name, own in with_columns(recorded, [*frame, *added]).groupby("column", sort=False):
            added[str(name)] = own.set_index(place)["value"].reindex(wanted).to_numpy()
    return pd.concat([frame, pd.DataFrame(added, index=frame.index)], axis=1)
