"""The windows of a monitor's design on a line of days."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from surveillance.protocol.monitor import Monitor
from surveillance.protocol.windows import Edge
from surveillance.reporting.canvas import BLUE, GRID, INK, MUTED


def chart_height(monitor: Monitor) -> float:
    return 0.85 + 0.34 * len(monitor.design.windows)


def draw_windows(monitor: Monitor, axes: Axes) -> None:
    design = monitor.design
    edges = [edge for window in design.windows for edge in (window.first, window.last)]
    # Windows that follow the exposure's end are drawn for an exposure of this length.
    duration = 30 + max(0, *(e.offset if e.anchor == "start" else -e.offset for e in edges))
    has_end = any(edge.anchor == "end" for edge in edges)

    def day(edge: Edge) -> int:
        return edge.offset + (duration if edge.anchor == "end" else 0)

    horizon = max(0, *(day(edge) for edge in edges)) + 30
    _, tested = design.find_window(monitor.window)
    labels: list[str] = []
    for exposure in design.exposure:
        for window in exposure.windows:
            endless = window.last.anchor == "forever"
            first, last = day(window.first), horizon if endless else day(window.last)
            colour = BLUE if window is tested else "#b6bdc9"
            axes.barh(len(labels), last - first + 1, 0.6, first - 0.5, color=colour)
            if endless:
                axes.plot(last + 1, len(labels), ">", color=colour, markersize=12)
            role = " (tested)" if window is tested else ""
            if window.doses:
                role += f", dose {', '.join(map(str, window.doses[:3]))}" + (
                    "…" if len(window.doses) > 3 else ""
                )
            labels.append(exposure.estimate_name(window)[-28:].replace("$", r"\$") + role)
    axes.axvline(0, color=INK, linewidth=1)
    if has_end:
        axes.axvline(duration, color=INK, linewidth=1, linestyle=":")
    axes.set_yticks(range(len(labels)), labels, color=INK)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.use_sticky_edges = False
    axes.margins(x=0.05)
    axes.grid(False)
    axes.grid(axis="x", color=GRID)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    example = f" (one that ends on day {duration})" if has_end else ""
    axes.set_xlabel(f"Days from exposure{example}", color=MUTED)
