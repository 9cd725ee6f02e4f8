"""The models for one column. To add one, write its file and give it a row here."""

from mdcore.imputation.column_models.categorical import Multinomial
from mdcore.imputation.column_models.column_model import ColumnModel
from mdcore.imputation.column_models.linear import BayesianLinear, BootstrapLinear
from mdcore.imputation.column_models.matching import PredictiveMeanMatching
from mdcore.imputation.column_models.ordered import ProportionalOdds
from mdcore.imputation.column_models.trees import Cart, Forest

COLUMN_MODELS: dict[str, ColumnModel] = {
    "pmm": PredictiveMeanMatching(),
    "linear": BayesianLinear(),
    "bootstrap": BootstrapLinear(),
    "logistic": Multinomial(most_levels=2),
    "multinomial": Multinomial(most_levels=50),
    "ordered": ProportionalOdds(),
    "cart": Cart(),
    "forest": Forest(),
}
