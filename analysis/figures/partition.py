"""The picture of learned partitions over the gap."""

from collections.abc import Sequence
from textwrap import wrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from numpy.typing import NDArray

from adaq.engine.jit import Floats
from analysis.figures.style import PALETTE, add_colorbar, new_figure, shorten
from analysis.partitions import MOST_PARTITIONS, Partition

_CORNERS = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
# Light throughout, so that the cells' edges show on every part of it.
_SHADES = LinearSegmentedColormap.from_list("gap", ["#F09A1A", "#FBDFA8", "#FEF5E3", "#FFFFFF"])


def partition_figure(partitions: Sequence[Partition]) -> Figure | None:
    """Draw each partition's cells over its gap, which is scaled to its largest value."""
    partitions = partitions[:MOST_PARTITIONS]
    if not partitions:
        return None
    count = len(partitions)
    height = {1: 2.5, 2: 2.5, 4: 2.3}.get(count, 1.69)
    figure, axes = new_figure(count, height=height)
    image = None
    for ax, partition in zip(axes, partitions, strict=True):
        if partition.gap is not None:
            gap = partition.gap / (partition.gap.max() or 1.0)
            image = ax.imshow(
                gap, _SHADES, origin="lower", extent=(0, 1, 0, 1), vmin=0, vmax=1,
                interpolation="none",
            )  # fmt: skip
        _draw_cells(ax, partition)
        for axis, name, levels in zip(
            (ax.xaxis, ax.yaxis), partition.axes, partition.levels, strict=True
        ):
            _label(axis, name, levels)
        ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
        if count > 1:
            kind = "balls" if partition.shape == "sets" else partition.shape
            sliced = ", slice" if partition.sliced else ""
            title = f"{shorten(partition.title, 50)} ({kind}{sliced})"
            ax.set_title("\n".join(wrap(title, 36, max_lines=2)), fontsize=7)
    if image is not None:
        add_colorbar(figure, image, "gap, as a share of its largest value", ticks=(0, 0.5, 1))
    return figure


def _label(axis: Axis, name: str, levels: int) -> None:
    axis.set_label_text(name.replace("_", " "))
    if levels:
        values = np.arange(0, levels, 1 + (levels - 1) // 6)
        axis.set_ticks((values + 0.5) / levels, [str(value) for value in values])
    else:
        axis.set_ticks((0, 0.5, 1))


def _draw_cells(ax: Axes, partition: Partition) -> None:
    corner, side = partition.squares[:, :2], partition.squares[:, 2]
    outlines = list(corner[:, None] + side[:, None, None] * _CORNERS * (1, partition.aspect))
    if partition.shape == "boxes":
        widths = np.clip(side * 14, 0.15, 0.5)
        ax.add_collection(PolyCollection(outlines, facecolors="none", edgecolors="k", lw=widths))
        return
    # Balls overlap, so the more there are, the thinner and paler their lines.
    ink = float(np.clip(12 / np.sqrt(max(len(side), 1)), 0.25, 1))
    style: dict[str, Any] = {"edgecolors": PALETTE[0], "lw": 0.6 * ink, "alpha": max(ink, 0.6)}
    if partition.members is None:
        ax.add_collection(PolyCollection(outlines, facecolors="none", **style))
    else:
        # Smaller balls are drawn further inside their tiles, so that nested outlines stay apart.
        sizes, rank = np.unique(-side, return_inverse=True)
        insets = 0.35 * (rank + 1) / (len(sizes) + 1)
        edges = [
            edge
            for members, inset in zip(partition.members, insets, strict=True)
            for edge in _outline(members, inset)
        ]
        ax.add_collection(LineCollection(edges, capstyle="projecting", **style))
    centres = corner + side[:, None] / 2
    dot = (3.0 if partition.shape == "arms" else 2.0) * ink
    ax.plot(*centres.T, ls="", marker="o", ms=dot, mew=0, color="black")


def _outline(members: NDArray[np.bool_], inset: float) -> Floats:
    """Return the line segments around a set of tiles, moved inwards by a share of a tile."""
    from scipy.ndimage import binary_erosion

    # Cut each tile into 3 by 3 pieces: a middle, and a rim of width `inset`. Erosion removes the
    # rim pieces that touch the set's edge. The outline runs between kept and removed pieces.
    pieces = binary_erosion(members.repeat(3, axis=0).repeat(3, axis=1), np.ones((3, 3), bool))
    y, x = (
        np.append((np.arange(n)[:, None] + (0, inset, 1 - inset)).ravel(), n) / n
        for n in members.shape
    )
    row, column = np.nonzero(np.diff(pieces, axis=0))
    level = np.column_stack([x[column], y[row + 1], x[column + 1], y[row + 1]])
    row, column = np.nonzero(np.diff(pieces, axis=1))
    upright = np.column_stack([x[column + 1], y[row], x[column + 1], y[row + 1]])
    return np.concatenate([level, upright]).reshape(-1, 2, 2)
