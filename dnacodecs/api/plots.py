"""What the plots share, and the plot of size against time. It needs the `plot` extra."""

from __future__ import annotations

import io
import os
import warnings
from typing import Any

from dnacodecs.errors import OptionError

#: A file's name, a method, its seconds and its size in bytes.
Point = tuple[str, str, float, int]

INK = "#1f4e79"
_OTHERS_INK = "#b5561b"
_FORMATS = ("png", "svg", "pdf")
_OTHERS = ("gzip", "bgzip", "xz", "zstd", "ffc", "ennaf", "mbgc", "JARVIS", "SPRING")
_MOST_PANELS = 12
_SIDES = ((6, 0), (-6, 0), (-6, -7), (6, 7), (0, -10), (0, 10))


def picture_format(path: str) -> str:
    """The format for this file name. It raises now if drawing would fail later."""
    kind = os.path.splitext(path)[1][1:].lower()
    if kind not in _FORMATS:
        raise OptionError(f"a plot's name must end in .png, .svg or .pdf, unlike {path!r}")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise OptionError("a plot needs matplotlib: pip install 'dnacodecs[plot]'") from None
    return kind


def picture(figure: Any, kind: str) -> bytes:
    drawn = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(drawn, format=kind)
    return drawn.getvalue()


def _label(axes: Any, points: list[Point]) -> None:
    """Put each label on the first side of its point where it is clear of all else."""
    taken = [marker.get_window_extent().shrunk(0.9, 0.9) for marker in axes.lines]
    for _, method, seconds, size in points:
        for x, y in _SIDES:
            label = axes.annotate(
                method, (seconds, size / 1e6), (x, y), textcoords="offset points", parse_math=False
            )
            side = "left" if x > 0 else "right" if x < 0 else "center"
            label.set(fontsize=8, horizontalalignment=side, verticalalignment="center")
            if not label.get_window_extent().count_overlaps(taken) or (x, y) == _SIDES[-1]:
                taken.append(label.get_window_extent())
                break
            label.remove()


def size_against_time(points: list[Point], kind: str) -> bytes:
    """A panel for each file."""
    from matplotlib.figure import Figure

    files = list(dict.fromkeys(point[0] for point in points))[:_MOST_PANELS]
    columns = 3 if len(files) == 3 else min(len(files), 2)
    rows = -(-len(files) // columns)
    figure = Figure((6.4 * columns, 4.4 * rows), dpi=100, layout="constrained")
    for number, file in enumerate(files, 1):
        axes = figure.add_subplot(rows, columns, number)
        shown = [point for point in points if point[0] == file]
        for _, method, seconds, size in shown:
            marker, ink = ("s", _OTHERS_INK) if method.startswith(_OTHERS) else ("o", INK)
            axes.plot(seconds, size / 1e6, marker, color=ink)
        axes.set(xscale="log", xlabel="seconds to compress", ylabel="size (MB)")
        axes.set_title(ascii(os.path.basename(file))[1:-1], loc="left", parse_math=False)
        axes.margins(0.15, 0.1)
        axes.spines[["top", "right"]].set_visible(False)
        figure.draw_without_rendering()
        _label(axes, shown)
    return picture(figure, kind)
