"""Hot-deck imputation: gaps take the values of a similar row."""

from collections.abc import Iterator, Sequence

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.imputation.imputer import Outcome, Request, incomplete
from mdcore.imputation.methods.donors.decks import FEWEST_DONORS, Decks, Group
from mdcore.numeric.arrays import Bools, bootstrap_counts
from mdcore.numeric.pattern_index import index_patterns
from mdcore.numeric.threads import in_threads

# Each of the commonest patterns gets donors of its own; other rows try a few candidates.
_OWN_DECKS = 64
_TRIES = 24


def hot_deck(variables: Sequence[Variable], request: Request) -> Outcome:
    """Andridge and Little (2010). For each imputation:

    1. If m > 1, resample the donors (the approximate Bayesian bootstrap of Rubin and Schenker).
    2. Find each incomplete row a donor: at random in its class, the nearest, or the one before.
    3. Copy every value that the row lacks and the donor has. Repeat for any that remain.
    """
    options, targets = request.options, incomplete(variables)
    decks = Decks(Design(variables), request.classes, request.order, request.events)
    deal = {"random": decks.random, "nearest": decks.nearest, "sequential": decks.sequential}
    missing = np.column_stack([variable.mask for variable in targets])
    tick = request.ticker(options.m)

    def impute_once(rng: np.random.Generator) -> dict[str, Draw]:
        weights = bootstrap_counts(rng, len(missing)) if options.m > 1 else np.ones(len(missing))
        unfilled = missing.copy()
        chosen = [np.zeros(len(variable.missing), dtype=np.int64) for variable in targets]
        while unfilled.any():
            for group in _groups(targets, unfilled.copy()):
                candidates = deal[options.deck](group, weights, rng)
                needs = unfilled[group.recipients]
                covered = [(needs & ~missing[donors]).sum(axis=1) for donors in candidates.T]
                donors = candidates[np.arange(len(candidates)), np.argmax(covered, axis=0)]
                given = needs & ~missing[donors]
                unfilled[group.recipients] = needs & ~given
                for j in np.flatnonzero(given.any(axis=0)):
                    places = np.searchsorted(targets[j].missing, group.recipients[given[:, j]])
                    chosen[j][places] = donors[given[:, j]]
        tick()
        return {v.name: Draw(v.values[d], d) for v, d in zip(targets, chosen, strict=True)}

    imputations = in_threads(impute_once, request.generators(), missing.size)
    return Outcome(imputations, {variable.name: options.deck for variable in targets})


def _groups(targets: Sequence[Variable], unfilled: Bools) -> Iterator[Group]:
    index = index_patterns(list(unfilled.T))
    waiting = np.asarray(unfilled.any(axis=1))
    for pattern in np.argsort(-index.counts, kind="stable")[:_OWN_DECKS].tolist():
        needed = [targets[j] for j in np.flatnonzero(index.missing[pattern]).tolist()]
        if needed:
            donors = np.flatnonzero(~np.any([variable.mask for variable in needed], axis=0))
            if len(donors) >= FEWEST_DONORS:
                waiting[index.rows_of(pattern)] = False
                yield Group(needed, index.rows_of(pattern), donors, 1)
    # The rest go by their rarest column, whose donors are the likeliest to have the others too.
    for j in np.argsort([len(variable.observed) for variable in targets], kind="stable"):
        recipients = np.flatnonzero(waiting & unfilled[:, j])
        if len(recipients):
            waiting[recipients] = False
            yield Group([targets[j]], recipients, targets[j].observed, _TRIES)
