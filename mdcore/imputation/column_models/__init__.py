"""The models for one column. To add one, write its file and give it a row here."""

from mdcore.imputation.column_models.categorical import Multinomial
from mdcore.imputation.column_models.column_model import ColumnModel
from mdcore.imputation.column_models.linear import BayesianLinear, BootstrapLinear
from mdcore.imputation.column_models.matching import PredictiveMeanMatching
from mdcore.imputation.column_models.ordered import ProportionalOdds
from mdcore.imputation.column_models.tailored.form import Wishes
from mdcore.imputation.column_models.tailored.tailored_model import MatchedModel, TailoredModel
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
    "auto": TailoredModel(Wishes(), most_levels=50),
    "spline": TailoredModel(Wishes(trees=False, copies=False, point_mass=False), most_levels=50),
    "boosted": TailoredModel(Wishes(trees=True, copies=False, point_mass=False), most_levels=50),
    "matched": MatchedModel(Wishes(copies=True, point_mass=False), most_levels=0),
    "two_part": TailoredModel(Wishes(point_mass=True), most_levels=0),
}


def is_tailored(model: str | None) -> bool:
    return isinstance(COLUMN_MODELS.get(model or ""), TailoredModel)
