"""A hot deck whose donors are the fitted rows, for new rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.imputation.imputer import FittedImputer, NewRows
from mdcore.imputation.methods.donors.decks import CANDIDATES, Decks, Demand, Donations
from mdcore.imputation.methods.donors.neighbours import NeighbourSearch, restarting
from mdcore.imputation.methods.donors.predicted_classes import (
    ClassScore,
    ClassScorer,
    quantile_classes,
)
from mdcore.imputation.methods.starting_values import StartingValues
from mdcore.imputation.request import Request
from mdcore.numeric.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class FittedHotDeck(FittedImputer, tag="hot deck"):
    """`weights` and `scores` have an entry for each imputation."""

    deck: str
    donors: Sequence[Variable]
    weights: Sequence[Floats]  # How often each donor was resampled.
    classes: Ints | None
    order: Ints | None
    scores: Sequence[Mapping[str, ClassScore]]  # For a random deck that was given no classes.
    start: StartingValues | None  # Stands in for a row's other gaps when it is scored.
    seed: int

    def draw(self, rows: NewRows, imputation: int) -> dict[str, Draw]:
        """A row seeks a donor for its rarest column first, as such donors tend to have the rest."""
        pairs = [
            pair for pair in zip(self.donors, rows.variables, strict=True) if pair[1].mask.any()
        ]
        if not pairs:
            return {}
        giving, taking = zip(*sorted(pairs, key=lambda pair: len(pair[0].observed)), strict=True)
        matrix = Design(rows.variables).matrix()
        gaps = np.isnan(matrix)
        if self.start:
            self.start.fill(matrix, rows.noise)
        decks, donations = self._decks(rows, matrix, imputation), Donations(giving, taking)
        for j, variable in (pair for _ in donations.stages() for pair in enumerate(giving)):
            if len(recipients := np.flatnonzero(donations.unfilled[:, j])):
                demand = Demand([variable], recipients, variable.observed, CANDIDATES)
                candidates = decks.deal(self.deck, demand)
                if self.start:
                    others = gaps[recipients]
                    others[:, Design(self.donors).spans[variable.name]] = False
                    self._sort_by_fit(candidates, matrix[recipients], others)
                donations.accept(recipients, candidates)
        return donations.draws()

    def _sort_by_fit(self, candidates: Ints, guesses: Floats, others: Bools) -> None:
        """Put first the donors that are nearest to each row's guesses for its `others` gaps.

        The class was chosen for one column, but the donor gives its values to all of them.
        """
        several = np.flatnonzero(others.any(axis=1))
        own, guesses, others = candidates[several], guesses[several], others[several]
        distances = [(np.square(self._matrix[d] - guesses) * others).sum(axis=1) for d in own.T]
        order = np.argsort(np.column_stack(distances), axis=1, kind="stable")
        candidates[several] = np.take_along_axis(own, order, axis=1)

    @cached_property
    def _matrix(self) -> Floats:
        return Design(self.donors).matrix(gap=0.0)

    def _decks(self, rows: NewRows, matrix: Floats, imputation: int) -> Decks:
        def predicted_classes(demand: Demand) -> tuple[Ints, Ints]:
            score = self.scores[imputation][demand.needed[0].name]
            wants = score.of(matrix[demand.recipients], by_row=True)
            return quantile_classes(wants, score.of(self._matrix)[demand.donors])

        donor_rng, unordered = restarting(self.seed, imputation), np.zeros(0, dtype=np.int64)
        return Decks(
            NeighbourSearch(self.donors, rows.variables, rows.noise, donor_rng, rows.events),
            self.weights[imputation],
            None if rows.classes is None or self.classes is None else (rows.classes, self.classes),
            (unordered,) * 2
            if rows.order is None or self.order is None
            else (rows.order, self.order),
            predicted_classes,
        )


def fit_hot_deck(
    variables: Sequence[Variable], weights: Sequence[Floats], request: Request
) -> FittedHotDeck:
    deck, design = request.options.deck, Design(variables)
    if deck == "sequential" and request.order is None:
        deck = "random"
        request.events.warn(
            "order_by_missing",
            "A new row has no place among the fitted rows, so it gets a donor as the random deck "
            "does. Name the column that orders the rows in `order_by`.",
        )
    (rng,), scores, start = request.generators(1), [], None
    if deck == "random" and request.classes is None:
        scores, start = _class_scores(design, weights), StartingValues.learnt_with_gaps(design, rng)
    models = {variable.name: str(deck) for variable in variables}
    seed = int(rng.integers(2**31))
    return FittedHotDeck(
        models, deck, variables, weights, request.classes, request.order, scores, start, seed
    )


def _class_scores(design: Design, weights: Sequence[Floats]) -> list[dict[str, ClassScore]]:
    """For each imputation, a score for each column."""
    matrix = design.matrix(gap=0.0)
    inputs = [
        design.columns_of([other for other in design.variables if variable.may_use(other)])[1:]
        for variable in design.variables
    ]
    scores: list[dict[str, ClassScore]] = [{} for _ in weights]
    for own, counts in zip(scores, weights, strict=True):
        # The complete columns all have the same donors.
        on_all_rows = ClassScorer(matrix, np.arange(len(matrix)), counts)
        for variable, usable in zip(design.variables, inputs, strict=True):
            has_gaps = len(variable.missing)
            scorer = ClassScorer(matrix, variable.observed, counts) if has_gaps else on_all_rows
            own[variable.name] = scorer.fit(usable, design.columns_of([variable])[1:])
    return scores
