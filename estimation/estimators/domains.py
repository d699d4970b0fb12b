"""The whole population and its domains, and which units of each sample are in them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from estimation import columns
from estimation.arrays import Bools, distinct_rows
from estimation.errors import OptionError
from estimation.estimators.statistics import CROSS
from estimation.samples import Samples

MAX_DOMAINS = 20_000


class Domains:
    """Row 0 is the whole population. `survey` and `donors` are 0/1 matrices, domains by units.

    If the donors lack a domain's column, all of them count as possible members.
    """

    def __init__(self, samples: Samples, by: Sequence[str]) -> None:
        if samples.totals and by:
            raise OptionError("Domains and ratios need survey units; population totals have none.")
        self.names: list[str | None] = [None]
        self.levels: list[str | None] = [None]
        self.columns: list[tuple[str, ...]] = [()]
        everyone = sparse.csr_array(np.ones((1, len(samples.donors))))
        survey, donors = [sparse.csr_array(np.ones((1, len(samples.survey))))], [everyone]
        known = [True]
        for entry in by:
            names = (entry,) if entry in samples.survey else tuple(entry.split(CROSS))
            frames = {columns.SURVEY: samples.survey}
            if in_donors := all(name in samples.donors.data.columns for name in names):
                frames[columns.DONORS] = samples.donors.data
            members = self._add(names, frames)
            count, split = members.shape[0], len(samples.survey)
            survey.append(members[:, :split])
            donors.append(members[:, split:] if in_donors else everyone[[0] * count])
            known += [in_donors] * count
        self.survey = sparse.vstack(survey, format="csr")
        self.donors = sparse.vstack(donors, format="csr")
        self.known_of_donors: Bools = np.array(known)

    def __len__(self) -> int:
        return len(self.names)

    def _add(self, names: tuple[str, ...], frames: dict[str, pd.DataFrame]) -> sparse.csr_array:
        """Record the levels that occur, and return their members: the survey, then the donors."""
        units = sum(map(len, frames.values()))
        coded = [
            columns.shared_codes(
                *(columns.complete(frame, name, source) for source, frame in frames.items())
            )
            for name in names
        ]
        for name, (_, codes) in zip(names, coded, strict=True):
            if len(codes) > 1 and not np.isin(codes[0], codes[1]).any():
                raise OptionError(
                    f"The two samples share no category of '{name}'. Code it alike in both."
                )
        stacked = [np.concatenate(codes) for _, codes in coded]
        examples, place = distinct_rows(stacked, units)
        if len(self) + len(examples) > MAX_DOMAINS:
            raise OptionError(
                f"'{CROSS.join(names)}' gives more than the limit of {MAX_DOMAINS} domains."
            )
        parts = [
            np.array(known)[codes[examples]]
            for (known, _), codes in zip(coded, stacked, strict=True)
        ]
        self.levels += map(CROSS.join, zip(*parts, strict=True))
        self.names += [CROSS.join(names)] * len(examples)
        self.columns += [names] * len(examples)
        return sparse.csr_array((np.ones(units), (place, np.arange(units))))
