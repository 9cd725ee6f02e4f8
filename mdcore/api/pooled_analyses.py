"""Combining the results from m completed tables into one answer."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdcore.data.columns import read_table
from mdcore.data.frames import FROM_INDEX
from mdcore.errors import InputError
from mdcore.imputation.result import Imputed
from mdcore.options import AnalysisModel, AnalysisOptions, parse_options
from mdcore.pooling.analysis import Pooled, pool_completed
from mdcore.pooling.joint import JointTest, combine_chi_squares, combine_wald_tests
from mdcore.pooling.rubin import Term, pool_term
from mdcore.pooling.versions import Completed


def pool(
    imputed: Imputed,
    formula: str | None = None,
    *,
    model: AnalysisModel | None = None,
    **options: Any,
) -> Pooled:
    """Pool a regression such as `"y ~ x + z"`, or by default the columns' means.

    `options` are the other fields of `AnalysisOptions`: `against`, `tipping`, `tipping_by` and
    `confidence`.
    """
    analysis = parse_options(AnalysisOptions, {"formula": formula, "model": model, **options})
    index = {c.name: (c.role, c.reason) for c in imputed.columns if c.reason.startswith(FROM_INDEX)}
    table = read_table(imputed.source, imputed.column_options, known_roles=index)
    return pool_completed(Completed.in_memory(imputed, table), analysis)


def pool_estimates(
    estimates: ArrayLike,
    variances: ArrayLike,
    *,
    complete_df: float = math.inf,
    terms: Sequence[str] | None = None,
    confidence: float = 0.95,
) -> tuple[Term, ...]:
    """Pool your own estimates and squared standard errors: m of each, or m × terms."""
    if not 0 < confidence < 1:
        raise InputError("The confidence must be between 0 and 1. Pass, for instance, 0.95.")
    q, u = (np.asarray(given, dtype=np.float64) for given in (estimates, variances))
    if q.shape != u.shape or q.ndim not in (1, 2) or q.size == 0 or (u < 0).any():
        raise InputError(
            "Pass estimates and variances of one shape, m or m × terms, with no negative variance."
        )
    q, u = q.reshape(len(q), -1), u.reshape(len(u), -1)
    names = [str(j + 1) for j in range(q.shape[1])] if terms is None else terms
    if len(names) != q.shape[1]:
        raise InputError(f"Pass {q.shape[1]} names in `terms`, one for each column of estimates.")
    return tuple(
        pool_term(name, q[:, j], u[:, j], complete_df, confidence) for j, name in enumerate(names)
    )


def pool_wald(
    estimates: ArrayLike, covariances: ArrayLike, *, complete_df: float = math.inf
) -> JointTest:
    """D1: test that k parameters are all 0, from m × k estimates and m × k × k covariances."""
    return combine_wald_tests(estimates, covariances, complete_df=complete_df)


def pool_statistics(statistics: ArrayLike, df: int) -> JointTest:
    """D2 (Li and others 1991): combine m χ² statistics, each on `df` degrees of freedom."""
    return combine_chi_squares(statistics, df)
