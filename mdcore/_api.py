"""Where each public name comes from. `mdcore/__init__.py` loads this on first use."""

from mdcore.errors import InputError as InputError
from mdcore.events import Event as Event
from mdcore.goodness_of_fit.complete_rows import Normality as Normality
from mdcore.goodness_of_fit.complete_rows import normality as normality
from mdcore.imputation.frames import impute as impute
from mdcore.imputation.result import Imputed as Imputed
from mdcore.models.baselines import Baselines as Baselines
from mdcore.models.baselines import baselines as baselines
from mdcore.models.em import EmResult as EmResult
from mdcore.models.em import run_em as run_em
from mdcore.models.normal_fit import NormalFit as NormalFit
from mdcore.models.normal_fit import NormalPosterior as NormalPosterior
from mdcore.models.normal_fit import fit_normal as fit_normal
from mdcore.models.normal_fit import sample_normal as sample_normal
from mdcore.models.table_fit import TableFit as TableFit
from mdcore.models.table_fit import fit_lattice as fit_lattice
from mdcore.models.table_fit import fit_loglinear as fit_loglinear
from mdcore.options import ColumnOptions as ColumnOptions
from mdcore.options import ImputeOptions as ImputeOptions
from mdcore.pooling.analysis import Pooled as Pooled
from mdcore.pooling.analysis import pool as pool
from mdcore.pooling.rubin import Term as Term
from mdcore.pooling.rubin import pool_estimates as pool_estimates
from mdcore.profiling.summary import Profile as Profile
from mdcore.profiling.summary import profile as profile
