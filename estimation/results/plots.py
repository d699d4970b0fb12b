"""Plots of the tables in a result. They return figures and never touch pyplot's global state."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

ACCENT, MUTED, SECOND = "#14568c", "#8a939b", "#c4661f"


def estimates(table: pd.DataFrame) -> Figure:
    figure = Figure(layout="constrained")
    for axes, part in _panels(figure, table, ["outcome"]):
        colours = [MUTED if name == "naive" else ACCENT for name in part["estimator"]]
        rows = np.arange(len(part))
        axes.hlines(rows, part["ci_low"], part["ci_high"], colors=colours, linewidth=2)
        axes.scatter(part["estimate"], rows, color=colours, zorder=3, s=28)
        _label_rows(axes, _row_names(part))
    return figure


def balance(table: pd.DataFrame) -> Figure:
    figure = Figure(layout="constrained")
    for axes, part in _panels(figure, table, ["outcome", "estimator"], row_height=0.17):
        rows = np.arange(len(part))
        axes.axvline(0, color="black", linewidth=0.6)
        axes.scatter(part["gap_before"], rows, color=MUTED, s=18, label="before")
        axes.scatter(part["gap_after"], rows, color=ACCENT, s=18, label="after")
        _label_rows(axes, list(part["term"]))
        axes.set_xlabel("donors minus population, in standard deviations")
        axes.legend(frameon=False)
    return figure


def overlap(table: pd.DataFrame) -> Figure:
    figure = Figure(layout="constrained")
    for axes, part in _panels(figure, table, ["outcome", "estimator"]):
        rows = np.arange(len(part))
        for low, high, width in (("min", "max", 1), ("p05", "p95", 4), ("p25", "p75", 9)):
            axes.hlines(rows, part[low], part[high], colors=[ACCENT, SECOND], linewidth=width)
        _label_rows(axes, list(part["sample"]))
        axes.set_xlabel(f"{part['score'].iloc[0]}: range, middle 90% and middle 50%")
    return figure


def variance(table: pd.DataFrame) -> Figure:
    figure = Figure(layout="constrained")
    for axes, part in _panels(figure, table, ["outcome", "statistic"]):
        rows = np.arange(len(part))
        axes.barh(rows, part["v1"], color=ACCENT, label="V1 (survey)")
        axes.barh(rows, part["v2"], left=part["v1"], color=SECOND, label="V2 (donors)")
        _label_rows(axes, _row_names(part))
        axes.legend(frameon=False)
    return figure


def k_sensitivity(table: pd.DataFrame) -> Figure:
    figure = Figure(layout="constrained")
    for axes, part in _panels(figure, table, ["outcome", "estimator"], row_height=0.06):
        axes.errorbar(
            part["k"], part["estimate"], part["se"], color=ACCENT, marker="o", markersize=3
        )
        axes.set(xlabel="k", ylabel="mean and standard error")
    return figure


DIAGNOSTIC_PLOTS: dict[str, tuple[str, Callable[[pd.DataFrame], Figure]]] = {
    "balance": ("balance", balance),
    "overlap": ("overlap", overlap),
    "variance": ("variance_components", variance),
    "k_sensitivity": ("k_sensitivity", k_sensitivity),
}


def _panels(
    figure: Figure, table: pd.DataFrame, by: list[str], row_height: float = 0.28
) -> Iterator[tuple[Any, pd.DataFrame]]:
    groups = list(table.groupby(by, sort=False))
    figure.set_size_inches(5.6, len(groups) * 1.1 + row_height * len(table))
    for axes, (key, part) in zip(
        figure.subplots(len(groups), squeeze=False)[:, 0], groups, strict=True
    ):
        axes.set_title(_plain(", ".join(map(str, key))), loc="left", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e4e7ea", linewidth=0.6)
        axes.set_axisbelow(True)
        yield axes, part


def _row_names(table: pd.DataFrame) -> list[str]:
    names = table.filter(["estimator", "category"])
    return [", ".join(row.dropna()) for _, row in names.iterrows()]


def _plain(text: object) -> str:
    """Return a label that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def _label_rows(axes: Any, labels: list[str]) -> None:
    axes.set_yticks(range(len(labels)), [_plain(label) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)
