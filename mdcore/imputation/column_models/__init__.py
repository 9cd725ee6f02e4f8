"""The models for one column. To add one, write its file and give it a row here."""

from collections.abc import Callable
from dataclasses import dataclass

from mdcore.data.variables import Draw, Variable
from mdcore.imputation.column_models.categorical import multinomial
from mdcore.imputation.column_models.linear import bayesian_linear, bootstrap_linear
from mdcore.imputation.column_models.matching import predictive_mean_matching
from mdcore.imputation.column_models.ordered import proportional_odds
from mdcore.imputation.column_models.trees import cart, forest
from mdcore.imputation.column_models.visit import Step


@dataclass(frozen=True)
class ColumnModel:
    draw: Callable[[Step], Draw]
    takes_numbers: bool
    most_levels: float  # 0 if it takes no category.

    def suits(self, variable: Variable) -> bool:
        return variable.levels <= self.most_levels if variable.levels else self.takes_numbers


COLUMN_MODELS = {
    "pmm": ColumnModel(predictive_mean_matching, True, float("inf")),
    "linear": ColumnModel(bayesian_linear, True, 0),
    "bootstrap": ColumnModel(bootstrap_linear, True, 0),
    "logistic": ColumnModel(multinomial, False, 2),
    "multinomial": ColumnModel(multinomial, False, 50),
    "ordered": ColumnModel(proportional_odds, False, 200),
    "cart": ColumnModel(cart, True, float("inf")),
    "forest": ColumnModel(forest, True, float("inf")),
}
