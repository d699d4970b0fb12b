"""What moved from one release of a quarter to the next, and why."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipelines.releases.release import Release

TOTALS = {
    "respondents": "the number of respondents",
    "weights": "the sum of the weights",
    "vacancies": "the stock of vacancies",
    "frame_size": "the frame's size",
}
_FIGURE = ["outcome", "statistic", "category"]
_SHARES = ("mean", "vacancy_share")
_FIGURES_LISTED = 5


@dataclass(frozen=True)
class Move:
    name: str  # one of TOTALS
    before: float
    after: float

    @property
    def change(self) -> float:
        return self.after / self.before - 1

    def __str__(self) -> str:
        change = f" ({self.change:+.1%})" if self.before else ""
        return f"{TOTALS[self.name]} went from {self.before:,.0f} to {self.after:,.0f}{change}"


@dataclass(frozen=True)
class Revision:
    """`figures` are the headline's, for the whole country, with the largest move in SEs first."""

    causes: list[str]
    totals: list[Move]
    figures: pd.DataFrame  # outcome, statistic, category, before, after, se

    def lines(self) -> list[str]:
        """Describe it in English, for the terminal and the webhook."""
        lines = [f"What changed: {', '.join(self.causes) or 'nothing'}."]
        lines += [f"{(text := str(move))[0].upper()}{text[1:]}." for move in self.totals]
        for row in self.figures.head(_FIGURES_LISTED).itertuples():
            name = f"{row.outcome} {row.category}".strip()
            is_share = row.statistic in _SHARES and max(abs(row.before), abs(row.after)) <= 1
            style = ".2%" if is_share else ",.0f" if abs(row.before) >= 100 else ".3g"
            lines.append(
                f"{name}, {row.statistic}: from {row.before:{style}} to {row.after:{style}}."
            )
        if (more := len(self.figures) - _FIGURES_LISTED) > 0:
            lines.append(f"{more} more of the headline's figures moved less.")
        return lines if len(self.figures) else [*lines, "None of the headline's figures moved."]


def revision(old: Release, new: Release) -> Revision:
    before, after = old.manifest.totals, new.manifest.totals
    moves = [
        Move(name, before[name], after[name])
        for name in TOTALS
        if name in before and name in after and round(before[name]) != round(after[name])
    ]
    both = _headline(old, "before").drop(columns="se").merge(_headline(new, "after"), on=_FIGURE)
    moved = both[~np.isclose(both["before"], both["after"], rtol=1e-9, atol=0, equal_nan=True)]
    size = ((moved["after"] - moved["before"]) / moved["se"]).abs()
    order = size.sort_values(ascending=False, kind="stable").index
    return Revision(causes(old, new), moves, moved.loc[order].reset_index(drop=True))


def causes(old: Release, new: Release) -> list[str]:
    """Return what differs in how they were made: the names of inputs, "settings" and "code"."""
    before, after = old.sources, new.manifest.sources
    found = [name for name in before | after if before.get(name) != after.get(name)]
    made = {(each.code_version, each.packages) for each in (old.basis, new.manifest)}
    return found + ["settings"] * (not old.shares_settings(new)) + ["code"] * (len(made) > 1)


def _headline(release: Release, name: str) -> pd.DataFrame:
    table = release.table(release.national_table)
    table = table[(table["estimator"] == release.manifest.headline) & ~table["suppressed"]]
    table = table.reindex(columns=[*_FIGURE, "estimate", "se"]).rename(columns={"estimate": name})
    return table.assign(category=table["category"].astype(object).fillna("").astype(str))
