"""A cluster's events by day, as a Matplotlib figure. Counts are exact."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from surveillance.reporting.canvas import BLUE, DRAWING, INK, MUTED, Chart, legend, style
from surveillance.reporting.scan.words import title
from surveillance.scanning.clusters import Cluster


def cluster_plot(
    cluster: Cluster, first_day: int, observed: Sequence[int], expected: Sequence[float]
) -> Figure:
    days = first_day + np.arange(len(observed))
    inside, events = (days >= cluster.first) & (days <= cluster.last), np.array(observed)
    with DRAWING:
        figure = Chart(figsize=(6.4, 3.4), layout="constrained")
        figure.suptitle(title(cluster.to_dict()), x=0.01, ha="left", parse_math=False, wrap=True)
        axes = style(figure.add_subplot())
        axes.bar(days[inside], events[inside], color=BLUE, label="In the cluster")
        axes.bar(days[~inside], events[~inside], color="#9db4f0", label="Other days")
        edges = np.append(days, days[-1] + 1) - 0.5
        axes.stairs(expected, edges, baseline=None, color=INK, linewidth=1.5, label="Expected")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
        axes.set_xlabel("Days since the dose", color=MUTED)
        axes.set_ylabel("Events", color=MUTED)
        legend(axes)
    return figure
