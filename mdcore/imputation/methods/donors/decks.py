"""The three ways in which a hot deck finds a donor for each row that needs one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.imputation.methods.donors.neighbours import NeighbourSearch
from mdcore.numeric.arrays import Floats, Ints

FEWEST_DONORS = 5
CANDIDATES = 24  # For a row with several gaps, so that one donor is likely to have them all.


@dataclass(frozen=True)
class Demand:
    """Recipients that all lack the `needed` variables, and the donors that have them."""

    needed: Sequence[Variable]
    recipients: Ints
    donors: Ints
    candidates: int  # How many donors each recipient chooses from.


@dataclass(frozen=True)
class Decks:
    """Each deck returns recipients × candidates. A pair holds the recipients' and the donors'."""

    search: NeighbourSearch
    weights: Floats  # How often each donor was resampled.
    classes: tuple[Ints, Ints] | None
    order: tuple[Ints, Ints]
    predicted_classes: Callable[[Demand], tuple[Ints, Ints]]

    def deal(self, deck: str, demand: Demand) -> Ints:
        choose = {"random": self._random, "nearest": self._nearest, "sequential": self._sequential}
        candidates = np.empty((len(demand.recipients), demand.candidates), dtype=np.int64)
        for members, pool in self._pools(demand, predict=deck == "random"):
            candidates[members] = choose[deck](demand, demand.recipients[members], pool)
        return candidates

    def _random(self, demand: Demand, rows: Ints, pool: Ints) -> Ints:
        picks = self.search.noise.of(np.repeat(rows, demand.candidates)).integers(0, len(pool))
        return pool[picks.reshape(len(rows), -1)]

    def _nearest(self, demand: Demand, rows: Ints, pool: Ints) -> Ints:
        found = self.search.nearest(demand.needed, rows, pool, demand.candidates)
        return found[:, np.minimum(np.arange(demand.candidates), found.shape[1] - 1)]

    def _sequential(self, demand: Demand, rows: Ints, pool: Ints) -> Ints:
        """The donors before the recipient in the order; the first rows look ahead instead."""
        taking, giving = self.order
        pool = pool[np.argsort(giving[pool], kind="stable")]
        after = np.searchsorted(giving[pool], taking[rows])
        donors: Ints = pool[np.maximum(after[:, None] - 1 - np.arange(demand.candidates), 0)]
        return donors

    def _pools(self, demand: Demand, predict: bool) -> Iterator[tuple[Ints, Ints]]:
        """For each class: its recipients' places in the demand, and its resampled donors."""
        if self.classes is not None:
            wanted, offered = self.classes[0][demand.recipients], self.classes[1][demand.donors]
        elif predict:
            wanted, offered = self.predicted_classes(demand)
        else:
            wanted, offered = np.zeros_like(demand.recipients), np.zeros_like(demand.donors)
        donors = demand.donors[np.argsort(offered, kind="stable")]
        offered = np.sort(offered)
        by_class = np.argsort(wanted, kind="stable")
        labels, starts = np.unique(wanted[by_class], return_index=True)
        whole = None
        for label, members in zip(labels, np.split(by_class, starts[1:]), strict=True):
            pool = donors[self._span(offered, label)]
            if len(pool) < len(donors):
                yield members, _resampled(pool, self.weights)
            else:
                whole = members if whole is None else np.concatenate([whole, members])
        if whole is not None:
            yield whole, _resampled(donors, self.weights)

    def _span(self, offered: Ints, label: int) -> slice:
        """Where a class's donors stand among the sorted ones, with any that it borrows."""
        first, last = np.searchsorted(offered, [label, label + 1])
        if last - first >= min(FEWEST_DONORS, len(offered)):
            return slice(first, last)
        if last - first <= 1 and self.classes is not None:
            self.search.events.note(
                "borrowed_from_table",
                "A donor class has one donor or none, so it borrows from the whole table.",
            )
            return slice(None)
        self.search.events.note(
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


def _resampled(pool: Ints, weights: Floats) -> Ints:
    repeated = np.repeat(pool, weights[pool].astype(np.int64))
    return repeated if len(repeated) else pool


class Donations:
    """Which donor gives each gap its value. One donor fills as many of a row's gaps as it can."""

    def __init__(self, giving: Sequence[Variable], taking: Sequence[Variable]) -> None:
        """The same incomplete columns, in the donors' rows and in the recipients'."""
        self._giving, self._taking = giving, taking
        self._lacking = np.column_stack([variable.mask for variable in giving])
        self.unfilled = np.column_stack([variable.mask for variable in taking])
        self._chosen = [np.zeros(len(variable.missing), dtype=np.int64) for variable in taking]

    def stages(self) -> Iterator[None]:
        """Yields when `unfilled` holds the next gaps to fill. A conditional column comes last.

        A donor that has it would always say that it applies, so it must not fill the others too.
        """
        later = self.unfilled & [variable.is_conditional for variable in self._taking]
        self.unfilled &= ~later
        yield
        if later.any():
            self.unfilled = later
            yield

    def accept(self, rows: Ints, candidates: Ints) -> None:
        """Each row takes the first of its candidates that has the most of what it lacks."""
        needs = self.unfilled[rows]
        covered = [(needs & ~self._lacking[donors]).sum(axis=1) for donors in candidates.T]
        donors = candidates[np.arange(len(candidates)), np.argmax(covered, axis=0)]
        given = needs & ~self._lacking[donors]
        self.unfilled[rows] = needs & ~given
        for j in np.flatnonzero(given.any(axis=0)).tolist():
            places = np.searchsorted(self._taking[j].missing, rows[given[:, j]])
            self._chosen[j][places] = donors[given[:, j]]

    def draws(self) -> dict[str, Draw]:
        pairs = zip(self._giving, self._chosen, strict=True)
        return {variable.name: Draw(variable.values[donors], donors) for variable, donors in pairs}
