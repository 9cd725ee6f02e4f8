"""The contract of an imputation method."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from mdcore.data.dataset import Dataset
from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog
from mdcore.imputation.context import Context
from mdcore.imputation.request import Outcome, Request, SharedFit
from mdcore.imputation.storable import Storable
from mdcore.imputation.traits import MethodTraits, ModelTraits
from mdcore.numeric.arrays import Ints
from mdcore.numeric.noise import Noise


@dataclass(frozen=True)
class NewRows:
    """Rows that a model was not fitted on, in the encoding of those that it was."""

    variables: Sequence[Variable]
    noise: Noise
    events: EventLog
    classes: Ints | None = None  # Numbered as in the fit, and -1 for a class that it did not have.
    groups: Ints | None = None  # Likewise.
    order: Ints | None = None  # How many of the fitted rows come before each, under `order_by`.
    context: Context | None = None  # With the groups numbered as in the fit, and new ones after.

    def take(self, rows: Ints) -> "NewRows":
        classes, groups, order = (
            None if own is None else own[rows] for own in (self.classes, self.groups, self.order)
        )
        variables = [variable.holding(variable.values[rows]) for variable in self.variables]
        context = self.context and self.context.take(rows)
        return NewRows(variables, self.noise.of(rows), self.events, classes, groups, order, context)


@dataclass(frozen=True)
class FittedImputer(Storable, ABC):
    """A parameter draw for each imputation, and the donors. It can fill a gap in any column."""

    models: dict[str, str]  # The name of the model that fills each variable.

    @abstractmethod
    def draw(self, rows: NewRows, imputation: int) -> dict[str, Draw]:
        """A draw for every NaN of every variable, under the parameters of one imputation.

        It fits nothing, and a row's draws depend only on that row and its noise. A draw's donors
        are rows of the table that was fitted.
        """

    def for_best_values(self) -> "FittedImputer":
        """The same parameters, giving estimates in place of draws as far as the models can."""
        return self

    def in_haste(self) -> "FittedImputer":
        """With fewer sweeps, which is enough to see whether it is far off."""
        return self

    def following_time(self) -> list[str]:
        """The variables whose fills lean on their neighbours in a series."""
        return []


class Imputer(ABC):
    traits: ClassVar[MethodTraits]
    # The models that it names in its outcomes, besides those in `COLUMN_MODELS`.
    own_models: ClassVar[Mapping[str, ModelTraits]] = {}

    @abstractmethod
    def fit(self, variables: Sequence[Variable], request: Request) -> FittedImputer:
        """Learn from these rows all that is needed to fill others."""

    @abstractmethod
    def impute(self, variables: Sequence[Variable], request: Request) -> Outcome:
        """Fill the gaps of the very rows that it learns from.

        This costs less than `fit` and `draw`. A Markov chain draws these gaps in order to fit,
        and a complete column needs no model.
        """

    def fit_shared(self, dataset: Dataset, request: Request) -> SharedFit | None:
        """Draw the parameters from all partitions. `fit` and `impute` find them in the request.

        A method with the trait `merges_across_partitions` does this. If it returns None, each
        partition fits its own.
        """
        return None
