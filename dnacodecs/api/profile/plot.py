"""Draws a profile, with a panel for each of the longest records."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import Any

import numpy as np

from dnacodecs.api.plots import INK, picture
from dnacodecs.api.profile.bins import Bins
from dnacodecs.errors import OptionError

MOST_PANELS = 8
_MOST_COLUMNS = 900
_UNITS = [(10**6, "Mb"), (10**3, "kb"), (1, "bases")]
_PALE_INK = "#b9d2e8"


class _Panel:
    """A record's bins, merged into no more columns than a picture has pixels."""

    def __init__(self, name: str, length: int, bin_size: int) -> None:
        self._name, self._length = name, length
        self._width = -(-length // (bin_size * _MOST_COLUMNS)) * bin_size
        self._is_merged = self._width > bin_size
        columns = -(-length // self._width)
        self._sums, self._counts = np.zeros(columns), np.zeros(columns)
        self._lowest = np.full(columns, np.nan)

    def add(self, bins: Bins) -> None:
        columns = bins.starts // self._width
        np.add.at(self._sums, columns, bins.bits)
        np.add.at(self._counts, columns, 1)
        np.fmin.at(self._lowest, columns, bins.bits)

    def draw(self, axes: Any, has_legend: bool) -> None:
        scale, unit = next(pair for pair in _UNITS if self._length >= pair[0])
        edges = np.minimum(np.arange(len(self._sums) + 1) * self._width, self._length) / scale
        means = self._sums / np.where(self._counts, self._counts, np.nan)
        if self._is_merged:
            floor = np.nan_to_num(self._lowest)
            axes.stairs(
                means, edges, baseline=floor, fill=True, color=_PALE_INK, label="lowest bin"
            )
        axes.stairs(means, edges, baseline=None, color=INK, linewidth=0.7, label="mean")
        axes.set_title(self._name[:80], loc="left", fontsize="medium", parse_math=False)
        axes.set(xlim=(0, edges[-1]), ylim=(0, 2.2), yticks=[0, 1, 2])
        axes.set(xlabel=f"position ({unit})", ylabel="bits per base")
        axes.spines[["top", "right"]].set_visible(False)
        if self._is_merged and has_legend:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2, frameon=False)


class Plot:
    """Takes the bins as they come, so that its memory does not grow with the genome."""

    def __init__(self, names: Sequence[str], lengths: Sequence[int], bin_size: int) -> None:
        longest = heapq.nlargest(MOST_PANELS, range(len(lengths)), key=lengths.__getitem__)
        self._panels = {
            record: _Panel(names[record], lengths[record], bin_size)
            for record in sorted(longest)
            if lengths[record]
        }
        if not self._panels:
            raise OptionError("there is no sequence to plot")

    def add(self, bins: Bins) -> None:
        if bins.record in self._panels:
            self._panels[bins.record].add(bins)

    def render(self, kind: str) -> bytes:
        from matplotlib.figure import Figure

        figure = Figure((10, 0.4 + 1.9 * len(self._panels)), dpi=100, layout="constrained")
        for row, panel in enumerate(self._panels.values()):
            panel.draw(figure.add_subplot(len(self._panels), 1, row + 1), has_legend=row == 0)
        return picture(figure, kind)
