"""The report's plots, as images that live inside the page."""

import base64
import io

import matplotlib
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from estimation.results.plots import ACCENT, MUTED, SECOND, intervals, new_axes

_WIDTH = 4.6  # inches: its text is still legible on a phone


def embedded(figure: Figure) -> str:
    content = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "wakat"}):
        figure.savefig(content, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()


def estimators(means: pd.DataFrame, headline: str) -> str:
    figure, axes = new_axes(0.7 + 0.26 * len(means), _WIDTH)
    colours = [
        SECOND if row.estimator == headline else MUTED if row.quality == "bias_risk" else ACCENT
        for row in means.itertuples()
    ]
    intervals(axes, list(means["estimator"]), means, colours)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.locator_params(axis="x", nbins=5)
    return embedded(figure)


def series(history: pd.DataFrame) -> str:
    figure, axes = new_axes(2.9, _WIDTH)
    quarters = sorted(history["quarter"].unique())
    lines = (
        ("mean", "per employer", SECOND, -0.06),
        ("vacancy_share", "of all vacancies", ACCENT, 0.06),
    )
    for statistic, label, colour, shift in lines:
        if not (part := history[history["statistic"] == statistic]).empty:
            places = part["quarter"].map(quarters.index) + shift
            axes.vlines(places, part["ci_low"], part["ci_high"], colors=colour, linewidth=1.5)
            axes.plot(places, part["estimate"], color=colour, marker="o", markersize=4, label=label)
    step = -(-len(quarters) // 5)
    axes.set_xticks(range(0, len(quarters), step), quarters[::step])
    axes.set_xlim(-0.5, len(quarters) - 0.5)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(frameon=False, ncols=2, loc="outside upper center")
    return embedded(figure)
