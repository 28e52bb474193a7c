"""The forest plot of a hub's sites."""

import io
import math

from surveillance.likelihood.results import Estimate
from surveillance.reporting.canvas import DRAWING, MUTED
from surveillance.reporting.fit.forest import forest_plot
from surveillance.reporting.monitor.site_words import Written, limits, standing


def site_forest(comparison: Written, kind: str) -> bytes:
    """Draw each site's estimate, as "svg" or "png"."""
    rows = {}
    for site in comparison["sites"]:
        state = standing(site)
        label = site["site"] + (f" ({state.lower()})" if state != "Up to date" else "")
        rows[label] = _estimate(site["estimate"])
    rows["All sites, one effect"] = _estimate(comparison["common_effect"])
    if comparison["random_effects"]:
        rows["All sites, random effects"] = _estimate(comparison["random_effects"])
    image = io.BytesIO()
    with DRAWING:
        figure = forest_plot(rows)
        figure.axes[0].axhline(len(comparison["sites"]) - 0.5, color=MUTED, linewidth=0.6)
        if kind == "png":
            figure.set_figwidth(6.4)  # an email's column is narrow
        anonymous = {"Software": None} if kind == "png" else {"Creator": None, "Date": None}
        figure.savefig(image, format=kind, dpi=170, metadata=anonymous)
    return image.getvalue()


def _estimate(written: Written | None) -> Estimate:
    ri, low, high = limits(written)
    return Estimate(0, math.log(ri) if ri else -math.inf, math.nan, (low, high))
