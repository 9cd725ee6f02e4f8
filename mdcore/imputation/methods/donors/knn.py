"""k-nearest-neighbour imputation."""

from collections.abc import Sequence

from mdcore.data.variables import Variable
from mdcore.imputation.best_values import consensus
from mdcore.imputation.imputer import Outcome, Request, incomplete
from mdcore.imputation.methods.donors.decks import MOST_SEARCHED_DONORS, note_sampled_search
from mdcore.imputation.methods.donors.neighbours import nearest_rows


def nearest_neighbours(variables: Sequence[Variable], request: Request) -> Outcome:
    """Troyanskaya and others (2001). For each gap:

    1. Among the rows that observe its column, find the nearest in standardised distance.
    2. Take their mean, or their commonest level.
    """
    (rng,), targets, draws = request.generators(1), incomplete(variables), {}
    tick = request.ticker(len(targets))
    for variable in targets:
        donors = variable.observed
        if len(donors) > MOST_SEARCHED_DONORS:
            donors = rng.choice(donors, MOST_SEARCHED_DONORS, replace=False)
            note_sampled_search(request.events)
        helpers = [other for other in variables if variable.may_use(other)]
        count = request.options.neighbours
        found = nearest_rows(helpers, variable.missing, donors, count, rng, squared=True)
        draws[variable.name] = consensus(variable, variable.values[found])
        tick()
    return Outcome([draws], dict.fromkeys(draws, "knn"))
