"""Which domains may leave the office.

A cell is sensitive if it has too few employers, or one dominant one, in either sample. Every figure
is a sum over the finest cells, so a sensitive cell can be recovered exactly when its indicator is
a linear combination of released ones. Cells are released, largest first, unless they complete one.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimation.arrays import Bools, Floats
from estimation.columns import label
from estimation.estimators.statistics import CROSS
from pipelines.settings.publication import Publication

Cell = tuple[str, str]  # domain and level; both are empty for the whole population
_ZERO = 1e-8


def suppressed_domains(
    surveyed: pd.DataFrame, linked: pd.DataFrame, domains: Sequence[str], rules: Publication
) -> set[Cell]:
    columns = list(dict.fromkeys(name for domain in domains for name in domain.split(CROSS)))
    samples = [
        _finest_cells(surveyed, columns, surveyed["weight"] * surveyed["vacancies"]),
        _finest_cells(linked, columns, linked["vacancies"]),
    ]
    labelled = [
        {"": np.full(len(finest), ""), **{d: _levels(finest, d) for d in domains}}
        for finest in samples
    ]
    cells = sorted(
        {
            (domain, str(level))
            for sample in labelled
            for domain, levels in sample.items()
            for level in levels
        }
    )
    members = [
        np.array([sample[domain] == level for domain, level in cells]) for sample in labelled
    ]
    sensitive = np.any(
        [
            _is_sensitive(finest, member, rules)
            for finest, member in zip(samples, members, strict=True)
        ],
        axis=0,
    )

    of_domain = [np.array([cell[0] == domain for cell in cells]) for domain in domains]
    audits = []
    for finest, member in zip(samples, members, strict=True):
        # Differences can also isolate a finest cell that is no domain, or the sum of the sensitive
        # cells within a margin, which may still hold too few employers.
        groups = [np.eye(len(finest), dtype=bool)]
        groups += [member & member[sensitive & own].any(axis=0) for own in of_domain]
        secrets = [group[_is_sensitive(finest, group, rules)] for group in groups]
        audits.append(_Audit(member, np.unique(np.vstack([member[sensitive], *secrets]), axis=0)))
    employers = sum(
        member @ finest["employers"].to_numpy()
        for finest, member in zip(samples, members, strict=True)
    )
    hidden = set()
    for place in np.argsort(-np.asarray(employers), kind="stable"):
        if sensitive[place] or any(audit.would_disclose(place) for audit in audits):
            hidden.add(cells[place])
            continue
        for audit in audits:
            audit.release(place)
    return hidden


def _finest_cells(units: pd.DataFrame, columns: list[str], vacancies: pd.Series) -> pd.DataFrame:
    keys = [units[name].map(label) for name in columns] or [pd.Series("", index=units.index)]
    return vacancies.groupby(keys).agg(employers="size", total="sum", largest="max")


def _levels(finest: pd.DataFrame, domain: str) -> np.ndarray:
    parts = [finest.index.get_level_values(name) for name in domain.split(CROSS)]
    return np.array([CROSS.join(level) for level in zip(*parts, strict=True)])


def _is_sensitive(finest: pd.DataFrame, member: Bools, rules: Publication) -> Bools:
    employers, total = (member @ finest[name].to_numpy() for name in ("employers", "total"))
    largest = (member * finest["largest"].to_numpy()).max(axis=1)
    return (employers > 0) & (
        (employers < rules.min_employers) | (largest > rules.max_dominance * total)
    )


class _Audit:
    """What is left of each cell and each secret, once all that is released is projected out."""

    def __init__(self, cells: Bools, secrets: Bools) -> None:
        self._cells, self._secrets = cells.astype(float), secrets[secrets.any(axis=1)].astype(float)

    def would_disclose(self, place: int) -> bool:
        left = (
            np.einsum("ij,ij->i", self._secrets, self._secrets)
            - (self._secrets @ self._direction(place)) ** 2
        )
        return bool((left < _ZERO).any())

    def release(self, place: int) -> None:
        direction = self._direction(place)
        for rest in (self._cells, self._secrets):
            rest -= np.outer(rest @ direction, direction)

    def _direction(self, place: int) -> Floats:
        size = np.linalg.norm(self._cells[place])
        return self._cells[place] / size if size > _ZERO else np.zeros(self._cells.shape[1])
