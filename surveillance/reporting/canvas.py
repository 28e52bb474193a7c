"""The common style of the charts, and their rendering."""

import io
import threading
from collections.abc import Callable, Sequence
from datetime import date, timedelta

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

INK, MUTED, GRID = "#1a202c", "#566070", "#e4e7ec"
RED, AMBER, GREEN, BLUE = "#b42318", "#93540b", "#18693d", "#1d4ed8"

# Matplotlib's font cache is shared, and pages and emails are drawn in different threads.
DRAWING = threading.RLock()


class Chart(Figure):
    """A figure that a notebook shows without `%matplotlib inline`."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image = io.BytesIO()
        with DRAWING:
            self.savefig(image, format="png", dpi=200)
        return image.getvalue(), {"width": round(100 * self.get_figwidth())}


def style(axes: Axes) -> Axes:
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(MUTED)
    axes.tick_params(colors=MUTED, labelsize=10)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(axis="y", color=GRID)
    axes.set_axisbelow(True)
    return axes


def render(draw: Callable[[Axes], None], kind: str, height: float = 2.9) -> bytes:
    """Draw one chart and return its image. `kind` is "svg" or "png"."""
    with DRAWING:
        figure = Figure(figsize=(5.4, height), layout="constrained")
        draw(style(figure.add_subplot()))
        image = io.BytesIO()
        anonymous = {"Software": None} if kind == "png" else {"Creator": None, "Date": None}
        figure.savefig(image, format=kind, dpi=200, metadata=anonymous)
    return image.getvalue()


def positions(days: Sequence[date]) -> list[float]:
    return list(date2num(days))


def date_axis(axes: Axes, first: date, last: date) -> None:
    margin = timedelta(max(3, (last - first).days // 35))
    axes.set_xlim(*positions([first - margin, last + margin]))
    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def legend(axes: Axes, columns: int = 3, handles: Sequence[Artist] | None = None) -> None:
    axes.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(-0.02, 1),
        ncols=columns,
        frameon=False,
        fontsize=9.5,
        columnspacing=1.2,
        handlelength=1.8,
        borderaxespad=0.1,
    )
