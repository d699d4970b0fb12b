"""Who took which place in the full samples: the basis of variances, microdata and diagnostics."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from estimation.arrays import Floats, Ints, summing_matrix
from estimation.matching.neighbours import Neighbours


@dataclass(frozen=True, eq=False)
class Matches:
    """Donor j's share in recipient i is `shares[query_of_recipient[i], group_of_donor[j]]`."""

    query_of_recipient: Ints
    group_of_donor: Ints
    shares: sparse.csr_array
    chances: Floats  # of taking a place, for each stored share
    distances: Floats  # likewise

    @classmethod
    def find(
        cls,
        neighbours: Neighbours,
        query_of_recipient: Ints,
        site_of_donor: Ints,
        k: int,
        by_distance: bool,
    ) -> "Matches":
        group_of_donor = neighbours.group_of_site[site_of_donor]
        mass = np.bincount(group_of_donor, minlength=neighbours.group_count).astype(float)
        shares, chances = neighbours.shares(mass, k, by_distance)
        return cls(query_of_recipient, group_of_donor, shares, chances, neighbours.distances)

    def impute(self, donor_values: Floats) -> Floats:
        sums = np.bincount(self.group_of_donor, donor_values, self.shares.shape[1])
        return (self.shares @ sums)[self.query_of_recipient]

    def spread(self, on_recipients: Floats, *, squared: bool = False) -> Floats:
        """For each donor, the sum over recipients of their weight times its (squared) share."""
        by_query = summing_matrix(self.query_of_recipient, self.shares.shape[0]) @ on_recipients
        shares = self._with(self.shares.data**2) if squared else self.shares
        return (shares.T @ by_query)[self.group_of_donor]

    def own_noise(self, donor_values: Floats) -> Floats:
        """For donors matched to themselves: deviations whose squares estimate each one's variance.

        With k = 2 the square is half the squared gap to the nearest other donor, and with many
        ties it tends to the squared deviation from their mean.
        """
        mass = np.bincount(self.group_of_donor, minlength=self.shares.shape[1])
        concentration = self._with(self.shares.data**2) @ mass
        own_share = self.shares.data[self.shares.indptr[:-1]]
        factor = (1 - 2 * own_share + concentration)[self.query_of_recipient]
        return (donor_values - self.impute(donor_values)) / np.sqrt(factor)

    def mean_distances(self) -> Floats:
        mass = np.bincount(self.group_of_donor, minlength=self.shares.shape[1])
        return (self._with(self.shares.data * self.distances) @ mass)[self.query_of_recipient]

    def pair_count(self) -> int:
        mass = np.bincount(self.group_of_donor, minlength=self.shares.shape[1])
        return int((self._with(1.0 * (self.shares.data > 0)) @ mass)[self.query_of_recipient].sum())

    def pairs(self) -> sparse.coo_array:
        """Every recipient and donor with a share."""
        members = summing_matrix(self.group_of_donor, self.shares.shape[1])
        return (self.shares[self.query_of_recipient] @ members).tocoo()

    def break_ties(self, rng: np.random.Generator) -> "Matches":
        """Give the places that tied donors share to a random few, anew for each recipient."""
        members = summing_matrix(self.group_of_donor, self.shares.shape[1])
        donors_in = np.split(members.indices, members.indptr[1:-1])
        order = np.argsort(self.query_of_recipient, kind="stable")
        queries, firsts = np.unique(self.query_of_recipient[order], return_index=True)
        chosen: dict[int, tuple[Ints, Ints]] = {}
        for query, recipients in zip(queries, np.split(order, firsts[1:]), strict=True):
            entries = np.arange(*self.shares.indptr[query : query + 2])
            entries = entries[self.shares.data[entries] > 0]
            groups = [donors_in[group] for group in self.shares.indices[entries]]
            donor, entry = np.concatenate(groups), np.repeat(entries, [len(g) for g in groups])
            sure, tied = (
                np.flatnonzero(self.chances[entry] == 1),
                np.flatnonzero(self.chances[entry] < 1),
            )
            places = round(self.chances[entry[tied]].sum())
            for recipient in recipients:
                taken = np.append(sure, rng.choice(tied, places, replace=False)) if places else sure
                chosen[recipient] = donor[taken], entry[taken]
        donors, entries_used = zip(
            *(chosen[recipient] for recipient in range(len(order))), strict=True
        )
        entry, starts = np.concatenate(entries_used), np.cumsum([0, *map(len, donors)])
        shape = len(order), len(self.group_of_donor)
        values = self.shares.data[entry] / self.chances[entry]
        shares = sparse.csr_array((values, np.concatenate(donors), starts), shape=shape)
        return Matches(
            np.arange(shape[0]),
            np.arange(shape[1]),
            shares,
            np.ones(len(entry)),
            self.distances[entry],
        )

    def _with(self, values: Floats) -> sparse.csr_array:
        return sparse.csr_array(
            (values, self.shares.indices, self.shares.indptr), shape=self.shares.shape
        )
