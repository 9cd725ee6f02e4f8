"""Profile, impute and analyse tables with missing values.

The public API is what `__all__` lists. Names load on first use, which keeps `--help` fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mdcore._api import *  # noqa: F403

__all__ = [  # noqa: F405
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


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mdcore' has no attribute {name!r}")
    return getattr(import_module("mdcore._api"), name)


def __dir__() -> list[str]:
    return __all__
