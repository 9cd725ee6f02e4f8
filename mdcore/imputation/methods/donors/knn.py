"""k-nearest-neighbour imputation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from mdcore.data.variables import Draw, Variable
from mdcore.imputation.best_values import consensus
from mdcore.imputation.imputer import FittedImputer, Imputer, NewRows
from mdcore.imputation.methods.donors.neighbours import NeighbourSearch, restarting
from mdcore.imputation.request import Outcome, Request, incomplete
from mdcore.imputation.traits import MethodTraits, ModelTraits
from mdcore.numeric.noise import StreamNoise


@dataclass(frozen=True)
class FittedNeighbours(FittedImputer, tag="neighbours"):
    donors: Sequence[Variable]
    neighbours: int
    seed: int

    def draw(self, rows: NewRows, imputation: int) -> dict[str, Draw]:
        search = NeighbourSearch(
            self.donors, rows.variables, rows.noise, restarting(self.seed), rows.events
        )
        return dict(_draws(search, self.neighbours))


class NearestNeighbours(Imputer):
    """Troyanskaya and others (2001). For each gap:

    1. Among the rows that observe its column, find the nearest in standardised distance.
    2. Take their mean, or their commonest level.
    """

    traits = MethodTraits(is_single=True, main_option="neighbours")
    own_models: ClassVar[Mapping[str, ModelTraits]] = {
        "knn": ModelTraits(selects_predictors=True, finds_interactions=True)
    }

    def impute(self, variables: Sequence[Variable], request: Request) -> Outcome:
        (rng,), draws = request.generators(1), {}
        noise, tick = (
            StreamNoise(rng, len(variables[0].values)),
            request.ticker(len(incomplete(variables))),
        )
        search = NeighbourSearch(variables, variables, noise, lambda: rng, request.events)
        for name, draw in _draws(search, request.options.neighbours):
            draws[name] = draw
            tick()
        return Outcome([draws], dict.fromkeys(draws, "knn"))

    def fit(self, variables: Sequence[Variable], request: Request) -> FittedNeighbours:
        models = {variable.name: "knn" for variable in variables}
        seed = int(request.generators(1)[0].integers(2**31))
        return FittedNeighbours(models, variables, request.options.neighbours, seed)


def _draws(search: NeighbourSearch, count: int) -> Iterator[tuple[str, Draw]]:
    for giving, taking in zip(search.donors, search.recipients, strict=True):
        if len(taking.missing):
            found = search.nearest([giving], taking.missing, giving.observed, count, squared=True)
            yield giving.name, consensus(giving, giving.values[found])
