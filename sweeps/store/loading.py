"""`sweeps.load`: a results folder as one table."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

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

    from analysis.selection import parameter_columns

    folder = Folder(path)
    columns = [name for name in tables.CURVES.names if not name.endswith("_parameters")]
    frame = as_frame(folder.table(columns, role))
    keys = list(frame["config"].cat.categories)
    records = folder.config_records(keys)
    configs = [records[key] for key in keys]
    codes = frame["config"].cat.codes.to_numpy()
    pairs = [
        [{"kind": c[side]["kind"], **c[side]["parameters"]} for side in SIDES] for c in configs
    ]
    added: dict[str, Any] = {
        name: pd.Series(column.values).array.take(codes)
        for name, column in parameter_columns(pairs).items()
    }
    frame = frame.astype({name: str for name in tables.TEXT if name in frame})
    if (recorded := read_recorded(folder, role)) is not None:
        place = ["config", "role", "seed", "episode"]
        wanted = pd.MultiIndex.from_frame(frame[place])
        for name, own in with_columns(recorded, [*frame, *added]).groupby("column", sort=False):
            added[str(name)] = own.set_index(place)["value"].reindex(wanted).to_numpy()
    return pd.concat([frame, pd.DataFrame(added, index=frame.index)], axis=1)
