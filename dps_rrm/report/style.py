"""The look that all figures share."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import cycle
from types import MappingProxyType
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D

# Okabe and Ito's colours, with a dash each for print and for curves that coincide.
_SCHEME_LOOKS = {
    "dps": ("#D55E00", "-"),
    "cscb-location": ("#009E73", ":"),
    "cscb-channel": ("#0072B2", "--"),
    "cscb-rsrp": ("#56B4E9", "-."),
    "uncoordinated": ("#666666", (0, (3, 1, 1, 1, 1, 1))),
    "single-user": ("#E69F00", (0, (1, 2.5))),
    "su-dps": ("#8C510A", (0, (5, 1, 1, 1))),
    "ncjt": ("#7B3294", (0, (3, 1.5))),
    "jt": ("#CC79A7", (0, (6, 1.5))),
}
_OWN_LOOKS = (
    ("#000000", (0, (4, 1))),
    ("#882255", (0, (2, 1))),
    ("#332288", (0, (7, 1, 1, 1))),
    ("#999933", (0, (1, 1))),
    ("#44AA99", (0, (4, 3))),
)
_own_looks: ContextVar[Mapping[str, Any]] = ContextVar("own_looks", default=MappingProxyType({}))
_SETTINGS = {
    # A name with dollar signs must stay text.
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "lines.linewidth": 1.6,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,
}


class Plate(NamedTuple):
    """A figure of the report; ``name`` is the stem of its file.

    One that ``leads`` stands above the tables. One that is ``of_case`` shows a single case.
    """

    name: str
    title: str
    caption: str
    figure: Figure
    leads: bool = False
    of_case: bool = True


@contextmanager
def house_style(own_schemes: Iterable[str] = ()) -> Iterator[None]:
    """Draw the same figures whatever the caller's Matplotlib settings are."""
    token = _own_looks.set(dict(zip(own_schemes, cycle(_OWN_LOOKS))))
    try:
        with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from")
            yield
    finally:
        _own_looks.reset(token)


def look(scheme: str) -> dict[str, Any]:
    """Line properties of a scheme, the same in every figure."""
    colour, dashes = _SCHEME_LOOKS.get(scheme) or _own_looks.get().get(scheme, _OWN_LOOKS[0])
    return {"color": colour, "linestyle": dashes, "zorder": 3 if scheme == "dps" else 2}


def scheme_legend(figure: FigureBase, schemes: Iterable[str]) -> None:
    handles = [Line2D([], [], label=scheme, **look(scheme)) for scheme in schemes]
    columns = len(handles) if len(handles) <= 4 else 3
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, handlelength=3)


def panel_grid(count: int, height: float) -> tuple[Figure, list[Axes]]:
    """A figure with so many panels, in rows of up to three."""
    columns, rows = min(count, 3), -(-count // 3)
    figure = Figure(figsize=(max(3.7 * columns, 6), height * rows + 0.4))
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
