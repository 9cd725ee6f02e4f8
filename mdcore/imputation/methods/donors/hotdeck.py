"""Hot-deck imputation: gaps take the values of a similar row."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from typing import ClassVar

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.imputation.imputer import Imputer
from mdcore.imputation.methods.donors.decks import (
    CANDIDATES,
    FEWEST_DONORS,
    Decks,
    Demand,
    Donations,
)
from mdcore.imputation.methods.donors.fitted_deck import FittedHotDeck, fit_hot_deck
from mdcore.imputation.methods.donors.neighbours import NeighbourSearch
from mdcore.imputation.methods.donors.predicted_classes import (
    ClassScorer,
    quantile_classes,
)
from mdcore.imputation.request import Outcome, Request, incomplete
from mdcore.imputation.traits import MethodTraits, ModelTraits
from mdcore.numeric.arrays import Bools, Floats, Ints, bootstrap_counts
from mdcore.numeric.noise import StreamNoise
from mdcore.numeric.pattern_index import index_patterns
from mdcore.numeric.threads import in_threads

# Each of the commonest patterns gets donors of its own; other rows try a few candidates.
_OWN_DECKS = 64


_MOSTLY_OBSERVED = 0.75


class HotDeck(Imputer):
    """Andridge and Little (2010). For each imputation:

    1. If m > 1, resample the donors (the approximate Bayesian bootstrap of Rubin and Schenker).
    2. Find each incomplete row a donor: at random in its class, the nearest, or the one before.
    3. Copy every value that the row lacks and the donor has. Repeat for any that remain.
    """

    traits = MethodTraits(uses_donors=True, uses_classes=True, main_option="deck")
    own_models: ClassVar[Mapping[str, ModelTraits]] = {
        "random": ModelTraits(selects_predictors=True, uses_donors=True),
        "nearest": ModelTraits(selects_predictors=True, finds_interactions=True, uses_donors=True),
        "sequential": ModelTraits(uses_predictors=False, uses_donors=True),
    }

    def impute(self, variables: Sequence[Variable], request: Request) -> Outcome:
        options, targets, design = request.options, incomplete(variables), Design(variables)
        rows, tick = len(variables[0].values), request.ticker(options.m)
        classes = None if request.classes is None else (request.classes, request.classes)
        order = np.arange(rows) if request.order is None else request.order
        matrix = cache(partial(design.matrix, gap=0.0))

        def impute_once(rng: np.random.Generator) -> dict[str, Draw]:
            weights, noise = _resampling_weights(rng, rows, options.m), StreamNoise(rng, rows)
            decks = Decks(
                NeighbourSearch(variables, variables, noise, lambda: rng, request.events),
                weights,
                classes,
                (order, order),
                lambda demand: _predicted_classes(design, matrix(), demand, weights),
            )
            donations = Donations(targets, targets)
            if request.is_lent is not None:
                donations.unfilled[request.is_lent] = False
            for _ in donations.stages():
                while donations.unfilled.any():
                    for demand in _demands(targets, donations.unfilled.copy()):
                        donations.accept(demand.recipients, decks.deal(options.deck, demand))
            tick()
            return donations.draws()

        imputations = in_threads(impute_once, request.generators(), rows * len(targets))
        return Outcome(imputations, {variable.name: options.deck for variable in targets})

    def fit(self, variables: Sequence[Variable], request: Request) -> FittedHotDeck:
        rows, m = len(variables[0].values), request.options.m
        weights = [_resampling_weights(rng, rows, m) for rng in request.generators()]
        return fit_hot_deck(variables, weights, request)


def _resampling_weights(rng: np.random.Generator, rows: int, m: int) -> Floats:
    return bootstrap_counts(rng, rows) if m > 1 else np.ones(rows)


def _predicted_classes(
    design: Design, matrix: Floats, demand: Demand, weights: Floats
) -> tuple[Ints, Ints]:
    # A column that the recipients lack too would tell the donors apart, but not the recipients.
    helpers = [
        variable
        for variable in design.variables
        if all(needed.may_use(variable) for needed in demand.needed)
        and variable.mask[demand.recipients].mean() <= 1 - _MOSTLY_OBSERVED
    ]
    inputs, needed = design.columns_of(helpers)[1:], design.columns_of(demand.needed)[1:]
    scores = ClassScorer(matrix, demand.donors, weights).fit(inputs, needed).of(matrix)
    return quantile_classes(scores[demand.recipients], scores[demand.donors])


def _demands(targets: Sequence[Variable], unfilled: Bools) -> Iterator[Demand]:
    index = index_patterns(list(unfilled.T))
    waiting = np.asarray(unfilled.any(axis=1))
    for pattern in np.argsort(-index.counts, kind="stable")[:_OWN_DECKS].tolist():
        needed = [targets[j] for j in np.flatnonzero(index.missing[pattern]).tolist()]
        if needed:
            donors = np.flatnonzero(~np.any([variable.mask for variable in needed], axis=0))
            if len(donors) >= FEWEST_DONORS:
                waiting[index.rows_of(pattern)] = False
                yield Demand(needed, index.rows_of(pattern), donors, 1)
    # The rest go by their rarest column, whose donors are the likeliest to have the others too.
    for j in np.argsort([len(variable.observed) for variable in targets], kind="stable"):
        recipients = np.flatnonzero(waiting & unfilled[:, j])
        if len(recipients):
            waiting[recipients] = False
            yield Demand([targets[j]], recipients, targets[j].observed, CANDIDATES)
