"""Tries to recover sensitive values from random small synthetic quarters and their revisions.

The reader here shares no code with the audit. It has an unknown for each employer, knows which
cells every employer is in, and asks a linear program for the extremes that the figures allow.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from tests.pipelines.disclosure.offices import joined, ordinary, release_of, write_settings

P = 0.1
DOMAINS = [("region",), ("region", "size"), ("region", "size", "region:size")]


def random_quarter(random):
    units = ordinary(36)
    for region in ["10", "12", "14", "16", "18"]:
        counts = np.ceil(
            random.lognormal(1.5, 1.2, random.integers(1, 3 if region == "10" else 8))
        ).astype(int)
        zeros = [0] * random.choice([0, 6])
        units = joined(units, region, [*counts, *zeros], one_company=random.random() < 0.15)
    is_small = (units.index >= 36) & (random.random(len(units)) < 0.3)
    units.loc[is_small, ["size", "weight"]] = "S", 2.0
    return units


def revised(units, random):
    """With late returns, a corrected one, or one that was struck out."""
    kind, region = random.integers(3), random.choice(["10", "12", "14", "16", "18"])
    if kind == 0:
        return joined(units, region, random.integers(1, 40, random.integers(1, 4)))
    row = random.choice(units.index[(units["region"] == region) & (units["vacancies"] > 0)])
    count = random.integers(1, 90) if kind == 1 else 0
    return units.assign(vacancies=units["vacancies"].mask(units.index == row, count))


def members(units, level, domain):
    if pd.isna(domain):
        return np.ones(len(units))
    return (units[domain.split(":")].agg(":".join, axis=1) == level).to_numpy(float)


def is_sensitive(parts):
    first, second, *_ = [*sorted(parts, reverse=True), 0]
    return len(parts) < 3 or first > 0.85 * sum(parts) or sum(parts) - first - second < P * first


def recovered(units, release, others):
    """List the sensitive cells of `release` that someone can bound to within p%."""
    units = units[units["vacancies"] > 0]
    amounts = (units["weight"] * units["vacancies"]).to_numpy()
    company = units["regon"].str[:9].to_numpy()
    rows, lows, highs = [], [], []
    for each in (release, *others):
        for level, figure in each.totals[~each.totals["suppressed"]].iterrows():
            rows.append(members(units, level, figure["domain"]))
            # The reader knows which cells a revision left alone, and roughly how far others moved.
            doubt = 2 * abs(rows[-1] @ amounts - figure["estimate"]) + 1e-7
            lows.append(figure["estimate"] - doubt)
            highs.append(figure["estimate"] + doubt)
    rows = np.reshape(rows, (-1, len(units)))

    def extreme(target, sign, reader):
        bounds = [
            (x if own == reader else 0, None) for x, own in zip(amounts, company, strict=True)
        ]
        limits = np.concatenate([highs, np.negative(lows)])
        found = linprog(-sign * target, np.vstack([rows, -rows]), limits, bounds=bounds)
        assert found.status in (0, 3)
        return -sign * found.fun if found.success else np.inf

    leaks, tried = [], 0
    for level, figure in release.totals.iterrows():
        inside = members(units, level, figure["domain"])
        parts = pd.Series(amounts)[inside > 0].groupby(company[inside > 0]).sum()
        if not is_sensitive(list(parts)):
            continue
        tried += 1
        total, largest = parts.sum(), parts.idxmax()
        others_sizes = pd.Series(amounts).groupby(company).sum().drop(largest)
        thin = units["region"].to_numpy() >= "10"
        readers = {
            None,
            *parts.nlargest(2).index,
            *others_sizes[company[thin & (company != largest)]].nlargest(4).index,
        }
        for reader in readers - {largest}:
            highest = extreme(inside, 1, reader) - parts.get(reader, 0)
            if highest < (1 + P) * parts[largest] - 1e-4:
                leaks.append((level, "upper", reader))
        if not others and not (
            extreme(inside, -1, None) - 1e-4 <= (1 - P) * total
            and (1 + P) * total <= extreme(inside, 1, None) + 1e-4
        ):
            leaks.append((level, "narrow"))
    return leaks, tried


def recovered_from_errors(units, release):
    """Where regions are made of whole strata, their variances add up to the whole one."""
    totals = release.totals[release.totals["domain"].fillna("region") == "region"]
    variances, hidden = totals["se_analytic"] ** 2, totals["suppressed"]
    left = variances["all"] - variances[~hidden].drop("all").sum() if not hidden["all"] else np.inf
    amounts = (units["weight"] * units["vacancies"])[units["vacancies"] > 0]
    parts = amounts.groupby([units["region"], units["regon"].str[:9]]).sum()
    return [
        (region, "error")
        for region in hidden.index[hidden].drop("all", errors="ignore")
        if is_sensitive(list(parts[region])) and left < 0.98 * (1 + P) ** 2 * variances[region]
    ]


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 18))]
)
def test_no_sensitive_value_can_be_recovered(tmp_path, seed):
    random, by_region = np.random.default_rng(seed), seed % 2
    strata = ("size", "region") if by_region else ("size",)
    settings = write_settings(tmp_path, strata, DOMAINS[seed % 3])
    before = random_quarter(random)
    after = revised(before, random)
    first = release_of(before, settings)
    second = release_of(after, settings, [first])

    leaks, tried = recovered(before, first, [])
    assert tried and not leaks and not first.exposed
    assert not recovered(before, first, [second])[0]
    # A revision can make a cell sensitive that the first release shows. That must be reported.
    exposed = {name.split()[-1] for name in second.exposed}
    assert {leak[0] for leak in recovered(after, second, [first])[0]} <= exposed
    assert not recovered(after, second, [])[0] or exposed
    if by_region:
        assert not recovered_from_errors(before, first)
    # A rerun beside the release that it would repeat must not call for another revision.
    assert release_of(after, settings, [first, second]).withheld == second.withheld


def test_the_reader_does_recover_what_only_the_sensitive_cells_hide(tmp_path):
    units = joined(joined(ordinary(36), "10", [50]), "12", [30])
    release = release_of(units, write_settings(tmp_path))
    release.totals["suppressed"] = release.totals.index.isin(["10", "12"])
    assert {leak[0] for leak in recovered(units, release, [])[0]} == {"10", "12"}
