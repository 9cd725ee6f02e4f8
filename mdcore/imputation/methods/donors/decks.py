"""The three ways in which a hot deck finds candidate donors for a group of rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Variable
from mdcore.events import EventLog
from mdcore.imputation.methods.donors.neighbours import nearest_rows
from mdcore.numeric.arrays import Floats, Ints, evenly_spaced
from mdcore.numeric.linalg import least_squares

FEWEST_DONORS = 5
_DONORS_PER_CLASS = 20
_MOST_CLASSES = 100
_FITTED_DONORS = 5000
MOST_SEARCHED_DONORS = 10_000


@dataclass(frozen=True)
class Group:
    """Recipients that all need the `needed` variables, and the donors that have them."""

    needed: Sequence[Variable]
    recipients: Ints
    donors: Ints
    tries: int  # How many candidates each recipient wants.


@dataclass(frozen=True)
class Decks:
    """Each deck returns recipients × candidates. `weights` is how often a row was resampled."""

    design: Design
    classes: Ints | None
    order: Ints | None
    events: EventLog

    @cached_property
    def _matrix(self) -> Floats:
        return self.design.matrix(gap=0.0)

    def random(self, group: Group, weights: Floats, rng: np.random.Generator) -> Ints:
        candidates = np.empty((len(group.recipients), group.tries), dtype=np.int64)
        for members, pool in self._pools(group, weights, predict=True):
            picks = rng.integers(len(pool), size=(len(members), group.tries))
            candidates[members] = pool[picks]
        return candidates

    def nearest(self, group: Group, weights: Floats, rng: np.random.Generator) -> Ints:
        candidates = np.empty((len(group.recipients), group.tries), dtype=np.int64)
        for members, pool in self._pools(group, weights):
            if len(pool) > MOST_SEARCHED_DONORS:
                pool = rng.choice(pool, MOST_SEARCHED_DONORS, replace=False)
                note_sampled_search(self.events)
            recipients = group.recipients[members]
            found = nearest_rows(self._helpers(group), recipients, pool, group.tries, rng)
            candidates[members] = found[:, np.minimum(np.arange(group.tries), found.shape[1] - 1)]
        return candidates

    def sequential(self, group: Group, weights: Floats, rng: np.random.Generator) -> Ints:
        """The donors before the recipient in the order; the first rows look ahead instead."""
        rank = np.arange(len(weights)) if self.order is None else self.order
        candidates = np.empty((len(group.recipients), group.tries), dtype=np.int64)
        for members, pool in self._pools(group, weights):
            pool = pool[np.argsort(rank[pool], kind="stable")]
            after = np.searchsorted(rank[pool], rank[group.recipients[members]])
            candidates[members] = pool[np.maximum(after[:, None] - 1 - np.arange(group.tries), 0)]
        return candidates

    def _helpers(self, group: Group) -> list[Variable]:
        return [v for v in self.design.variables if all(n.may_use(v) for n in group.needed)]

    def _pools(
        self, group: Group, weights: Floats, predict: bool = False
    ) -> Iterator[tuple[Ints, Ints]]:
        """For each class: its recipients' places in the group, and its resampled donors."""
        if self.classes is not None:
            wanted, offered = self.classes[group.recipients], self.classes[group.donors]
        elif predict:
            wanted, offered = self._predicted_classes(group, weights)
        else:
            wanted, offered = np.zeros_like(group.recipients), np.zeros_like(group.donors)
        donors = group.donors[np.argsort(offered, kind="stable")]
        offered = np.sort(offered)
        by_class = np.argsort(wanted, kind="stable")
        labels, starts = np.unique(wanted[by_class], return_index=True)
        whole = None
        for label, members in zip(labels, np.split(by_class, starts[1:]), strict=True):
            pool = donors[self._span(offered, label)]
            if len(pool) < len(donors):
                yield members, _resampled(pool, weights)
            else:
                whole = members if whole is None else np.concatenate([whole, members])
        if whole is not None:
            yield whole, _resampled(donors, weights)

    def _span(self, offered: Ints, label: int) -> slice:
        first, last = np.searchsorted(offered, [label, label + 1])
        if last - first >= min(FEWEST_DONORS, len(offered)):
            return slice(first, last)
        if last - first <= 1 and self.classes is not None:
            self.events.note(
                "borrowed_from_table",
                "A donor class has one donor or none, so it borrows from the whole table.",
            )
            return slice(None)
        self.events.note(
            "classes_merged",
            f"A donor class has fewer than {FEWEST_DONORS} donors, so it was merged with its "
            "neighbour.",
        )
        while last - first < min(FEWEST_DONORS, len(offered)):
            if last < len(offered):
                last = np.searchsorted(offered, offered[last] + 1)
            else:
                first = np.searchsorted(offered, offered[first - 1])
        return slice(first, last)

    def _predicted_classes(self, group: Group, weights: Floats) -> tuple[Ints, Ints]:
        """Quantile classes of the first principal component of the needed columns' predictions."""
        # A column that the recipients lack too would set the donors apart, and them not.
        helpers = [v for v in self._helpers(group) if v.mask[group.recipients].mean() <= 0.25]
        fitted = group.donors[evenly_spaced(len(group.donors), _FITTED_DONORS)]
        rows = self._matrix[fitted]
        rows = (rows - rows.mean(axis=0)) * np.sqrt(weights[fitted, None])
        inputs = self.design.columns_of(helpers)[1:]
        outputs = rows[:, self.design.columns_of(group.needed)[1:]]
        if not (len(inputs) and outputs.size):
            return np.zeros_like(group.recipients), np.zeros_like(group.donors)
        strength = np.square(outputs.T @ rows[:, inputs]).sum(axis=0)
        strength /= np.square(rows[:, inputs]).sum(axis=0) + 1e-12
        inputs = inputs[np.argsort(-strength, kind="stable")[: min(len(fitted) // 10 + 1, 50)]]
        given = rows[:, inputs]
        direction = np.linalg.svd(given.T @ outputs, full_matrices=False)[2][0]
        both = np.column_stack([given, outputs @ direction])
        coefficients = np.zeros(self._matrix.shape[1])
        coefficients[inputs] = least_squares(both.T @ both).coefficients
        # Rounded, so that equal rows get equal scores whatever the summation order.
        scores = np.round(self._matrix @ coefficients, 9)
        offers = scores[group.donors]
        count = int(np.clip(len(offers) // _DONORS_PER_CLASS, 1, _MOST_CLASSES))
        edges = np.unique(np.sort(offers)[np.arange(1, count) * len(offers) // count])
        edges = edges[edges > offers.min()]
        return (
            np.searchsorted(edges, scores[group.recipients], side="right"),
            np.searchsorted(edges, offers, side="right"),
        )


def _resampled(pool: Ints, weights: Floats) -> Ints:
    repeated = np.repeat(pool, weights[pool].astype(np.int64))
    return repeated if len(repeated) else pool


def note_sampled_search(events: EventLog) -> None:
    events.note(
        "donors_sampled",
        f"Nearest rows were sought among a sample of {MOST_SEARCHED_DONORS:,} donors, to bound "
        "the time.",
    )
