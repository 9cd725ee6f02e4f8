"""Profile, impute and analyse tables with missing values.

The public API is what `__all__` lists. Names load on first use, which keeps `--help` fast.
"""

from typing import TYPE_CHECKING

from mdcore.lazy_imports import load_on_first_use

if TYPE_CHECKING:
    from mdcore.api.categorical_models import fit_lattice, fit_loglinear
    from mdcore.api.custom_models import run_em
    from mdcore.api.gap_profiles import profile
    from mdcore.api.imputations import impute
    from mdcore.api.normality_tests import normality
    from mdcore.api.numeric_models import baselines, fit_normal, sample_normal
    from mdcore.api.pooled_analyses import pool, pool_estimates, pool_statistics, pool_wald
    from mdcore.api.saved_models import FittedModel, fit, load_model
    from mdcore.api.studies import study
    from mdcore.errors import InputError
    from mdcore.estimation.baselines import Baselines
    from mdcore.estimation.em_algorithm import EmResult
    from mdcore.estimation.normal_fit import NormalFit, NormalPosterior
    from mdcore.estimation.table_fit import TableFit
    from mdcore.events import Event
    from mdcore.goodness_of_fit.normality import Normality
    from mdcore.imputation.result import Imputed
    from mdcore.options import AnalysisOptions, ColumnOptions, ImputeOptions, StructureOptions
    from mdcore.pooling.analysis import Pooled
    from mdcore.pooling.joint import JointTest
    from mdcore.pooling.rubin import Term
    from mdcore.profiling.summary import Profile
    from mdcore.simulation.study import Study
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
    "StructureOptions",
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
