"""One column's turn in a sweep of chained equations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdcore.data.variables import Variable
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Ints


class VisitKey(NamedTuple):
    column: str
    without_twins: bool = False


@dataclass(frozen=True)
class Visit:
    """One draw in a sweep: of `variable`, at `variable.missing[part]`, from `predictors`.

    A column that has twins, which nearly repeat it, is visited twice. Where they are all missing
    too it is drawn `without_twins`, and in its other gaps with them.
    """

    variable: Variable
    model: str
    predictors: Ints  # Design columns, the intercept first.
    part: slice | Ints
    ridge: float = 0.0
    twins: tuple[str, ...] = ()
    without_twins: bool = False
    held_back: tuple[int, ...] = ()  # Design columns that the first of several sweeps leaves out.
    form: Storable | None = None  # What a tailored model has chosen for the column.

    @property
    def key(self) -> VisitKey:
        return VisitKey(self.variable.name, self.without_twins)

    def opening(self) -> "Visit":
        """The visit as it is made in the first sweep."""
        return replace(self, predictors=np.setdiff1d(self.predictors, self.held_back))

    def on(self, variables: Mapping[str, Variable]) -> "Visit":
        """The same visit to other rows."""
        variable = variables[self.variable.name]
        if not self.twins:
            return replace(self, variable=variable)
        unseen = np.all([variables[name].mask[variable.missing] for name in self.twins], axis=0)
        return replace(self, variable=variable, part=np.flatnonzero(unseen == self.without_twins))


def with_forms_of(formed: Sequence[Visit], visits: Sequence[Visit]) -> list[Visit]:
    known = {visit.key: visit for visit in formed if visit.form}
    return [
        replace(visit, form=own.form, model=own.model) if (own := known.get(visit.key)) else visit
        for visit in visits
    ]
