"""One look for all figures, and one colour and line style for each method."""

import io
import logging
import math
import textwrap
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.lines import Line2D

MOST_PANELS = 24

# Every dash pattern differs, so that the lines can be told apart in grey.
_LOOKS: dict[str, tuple[str, tuple[float, ...], str]] = {
    "eapm": ("#0072B2", (5, 2), "s"),
    "haugazeau": ("#D55E00", (), "o"),
    "nnls-1": ("#009E73", (6, 1.5, 1, 1.5), "^"),
    "nnls-2": ("#CC79A7", (1, 1.5), "v"),
    "auto": ("#000000", (12, 1.5), "D"),
    "neural": ("#E69F00", (5, 1.5, 1, 1.5, 1, 1.5), "P"),
    "douglas-rachford": ("#56B4E9", (2.5, 1), "X"),
    "nnls": ("#882255", (2.5, 3.5), "<"),
    "l1": ("#999933", (1, 4), ">"),
    "min-norm": ("#332288", (8, 2, 3, 2), "p"),
    "bartlett": ("#777777", (1, 1, 1, 4), "h"),
    "capon": ("#8C510A", (8, 5), "*"),
    "hybrid-nnls": ("#117733", (3, 1, 3, 4), "d"),
    "ml": ("#44AA99", (4, 1, 1, 1), "H"),
    "spice": ("#EE7733", (2, 1, 6, 1), "1"),
    "music": ("#CC3311", (7, 3), "x"),
    "max-entropy": ("#6699CC", (3, 2), "+"),
    "cramér-rao bound": ("#555555", (1, 1), "_"),
    "uplink reused": ("#AAAAAA", (2, 2, 2, 5), "."),
    "": ("#AA4499", (9, 1, 1, 1, 1, 1, 1, 1), "8"),
}
_SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.grid": True,
    "grid.color": "0.9",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.6,
    "legend.frameon": False,
    "legend.handlelength": 4.0,
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "savefig.dpi": 150,
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it without pyplot, whose backend stays the user's."""
        return rendered(self, ".png")


def looks(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A label keeps its look across figures, unless another label of this figure has it."""
    labels = list(dict.fromkeys(labels))
    names = list(_LOOKS)
    taken: dict[str, str] = {}
    for label in sorted(labels, key=lambda label: (label.lower() not in _LOOKS, label)):
        start = 5 + zlib.crc32(label.encode()) % (len(names) - 5)
        wishes = [label.lower(), *names[start:], *reversed(names[:start])]
        free = (name for name in wishes if name in _LOOKS and name not in taken.values())
        taken[label] = next(free, names[start])
    return {
        label: {"color": color, "linestyle": (0, dashes) if dashes else "-", "marker": marker}
        for label in labels
        for color, dashes, marker in [_LOOKS[taken[label]]]
    }


def literal(text: str, width: int = 70) -> str:
    """A user's text, wrapped, and never read as mathematics."""
    text = text.encode(errors="backslashreplace").decode()  # a file name may hold any bytes
    return textwrap.fill(text, width).replace("$", r"\$")


@contextmanager
def styled(*texts: str) -> Iterator[None]:
    """Our settings in place of the user's, with whatever installed fonts these texts need."""
    with mpl.rc_context(), warnings.catch_warnings(), ExitStack() as stack:
        for logger in map(logging.getLogger, ("matplotlib.font_manager", "fontTools")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        mpl.rcdefaults()
        mpl.rcParams.update(_SETTINGS | {"font.family": _font_families("".join(texts))})
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently|constrained_layout")
        yield


def _font_families(text: str) -> list[str]:
    families = ["DejaVu Sans"]
    if text.isascii():
        return families
    missing = set(map(ord, text)) - _characters(font_manager.findfont(families[0])) - set(range(32))
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        if missing and "Last Resort" not in font.name and missing & _characters(font.fname):
            families.append(font.name)
            missing -= _characters(font.fname)
    return families


@cache
def _characters(font_file: str) -> set[int]:
    try:
        return set(FT2Font(str(font_file)).get_charmap())
    except (OSError, RuntimeError):
        return set()


def panels(
    count: int, title: str, shared: bool = True, polar: bool = False
) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    size = (
        (6.0, 3.9) if count == 1 else (max(6.0, 3.3 * columns), (3.3 if polar else 2.5) * rows + 1)
    )
    figure = _Figure(figsize=size, layout="constrained")
    axes = list(
        figure.subplots(
            rows, columns, sharey=shared, squeeze=False, subplot_kw={"polar": polar}
        ).flat
    )
    for unused in axes[count:]:
        unused.remove()
    if title:
        figure.suptitle(literal(title), fontsize=11)
    return figure, axes[:count]


def add_legend(figure: Figure, styles: dict[str, dict[str, Any]]) -> None:
    """Below the axes, where it hides no curve."""
    labels = [literal(label, 60) for label in styles]
    widest = max(len(line) for label in labels for line in label.splitlines() or [""])
    columns = max(1, min(len(labels), int(figure.get_figwidth() * 13 / (widest + 10))))
    figure.set_figheight(figure.get_figheight() + 0.2 * (math.ceil(len(labels) / columns) - 1))
    handles = [Line2D([], [], **style) for style in styles.values()]
    legend = figure.legend(handles, ["."] * len(labels), loc="outside lower center", ncols=columns)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # given directly, a leading underscore would hide the entry


def without_markers(styles: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    return {label: style | {"marker": ""} for label, style in styles.items()}


def rendered(figure: Figure, suffix: str) -> bytes:
    buffer = io.BytesIO()
    undated = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
    with styled():
        figure.savefig(buffer, format=suffix[1:], metadata=undated.get(suffix))
    return buffer.getvalue()
