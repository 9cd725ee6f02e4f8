"""Profile, impute and analyse tables with missing values.

The public API is what `__all__` lists. Names load on first use, which keeps `--help` fast.
"""

from typing import TYPE_CHECKING

from mdcore.lazy_imports import load_on_first_use

if TYPE_CHECKING:
    from mdcore.api.gap_profiles import profile
    from mdcore.api.imputations import impute
    from mdcore.api.saved_models import FittedModel, fit, load_model
    from mdcore.errors import InputError
    from mdcore.estimation.baselines import Baselines, baselines
    from mdcore.estimation.em_algorithm import EmResult, run_em
    from mdcore.estimation.normal_fit import NormalFit, NormalPosterior, fit_normal, sample_normal
    from mdcore.estimation.table_fit import TableFit, fit_lattice, fit_loglinear
    from mdcore.events import Event
    from mdcore.goodness_of_fit.normality import Normality, normality
    from mdcore.imputation.result import Imputed
    from mdcore.options import AnalysisOptions, ColumnOptions, ImputeOptions
    from mdcore.pooling.analysis import Pooled, pool
    from mdcore.pooling.joint import JointTest, pool_statistics, pool_wald
    from mdcore.pooling.rubin import Term, pool_estimates
    from mdcore.profiling.summary import Profile
    from mdcore.simulation.study import Study, study
else:
    __getattr__ = load_on_first_use(__name__, __file__)

__all__ = [
    "AnalysisOptions",
    "Baselines",
    "ColumnOptions",
    "EmResult",
    "Event",
    "FittedModel",
    "ImputeOptions",
    "Imputed",
    "InputError",
    "JointTest",
    "NormalFit",
    "NormalPosterior",
    "Normality",
    "Pooled",
    "Profile",
    "Study",
    "TableFit",
    "Term",
    "baselines",
    "fit",
    "fit_lattice",
    "fit_loglinear",
    "fit_normal",
    "impute",
    "load_model",
    "normality",
    "pool",
    "pool_estimates",
    "pool_statistics",
    "pool_wald",
    "profile",
    "run_em",
    "sample_normal",
    "study",
]


def __dir__() -> list[str]:
    return __all__
