"""The BHEP normality test for imputed tables (Aleksić).

Imputation changes the statistic's distribution under normality, so that is simulated here.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mdcore.data.columns import Column
from mdcore.data.matrix import numeric_matrix
from mdcore.data.variables import Variable
from mdcore.errors import InputError
from mdcore.estimation.multinomial import fit_multinomial
from mdcore.estimation.normal_model import Prior, fit_by_em
from mdcore.estimation.pseudo_rows import compress
from mdcore.events import EventLog
from mdcore.imputation.dispatch import run_method, table_count
from mdcore.imputation.request import Request
from mdcore.numeric.arrays import Bools, Floats
from mdcore.numeric.pattern_index import index_patterns
from mdcore.options import ImputeOptions
from mdcore.profiling import bhep
from mdcore.profiling.complete_rows import MOST_COLUMNS, Beta, BhepTest

_GAPS_PER_PREDICTOR = 3
_DRAWS_PER_COLUMN = 10


class GapModel:
    """A model of where the gaps fall, so that simulated tables can lose values in the same way.

    Each column's gaps are predicted by logistic regression on the values and gaps of the columns
    that have fewer gaps. Copying the real gaps' positions instead would make them unrelated to
    the simulated values.
    """

    def __init__(self, values: Floats) -> None:
        gaps = np.isnan(values)
        self._order = np.argsort(gaps.sum(axis=0), kind="stable")
        self._models: dict[int, tuple[Bools, Floats, int, Floats]] = {}
        for place, j in enumerate(self._order):
            if count := int(gaps[:, j].sum()):
                design = self._design(values, gaps, place)
                centred = design - design.mean(axis=0)
                strength = np.abs(gaps[:, j] @ centred) / (np.linalg.norm(centred, axis=0) + 1e-9)
                strength[0] = np.inf
                most = 1 + min(count, len(gaps) - count) // _GAPS_PER_PREDICTOR
                used = np.isin(np.arange(len(strength)), np.argsort(-strength)[:most]) & (
                    strength > 1e-6
                )
                mode = fit_multinomial(design[:, used], gaps[:, j].astype(np.int64), 2)
                self._models[place] = (
                    used,
                    mode.parameters[0],
                    count,
                    _predictor_sums(gaps[None, :, j], design[:, used]),
                )

    def _design(self, values: Floats, gaps: Bools, place: int) -> Floats:
        earlier = self._order[:place]
        known = np.where(gaps[..., earlier], 0, values[..., earlier])
        return np.concatenate([np.ones_like(values[..., :1]), known, gaps[..., earlier]], axis=-1)

    def remove(self, tables: Floats, rng: np.random.Generator) -> Floats:
        """Blank cells in complete tables, which come as tables × rows × columns.

        Each column gets as many gaps as the real one. Of several draws, the one is kept whose
        relation to the predictors is closest to that of the real gaps. The statistic depends on
        both things, so letting them vary would widen the null distribution, and the test would
        reject too rarely.
        """
        gaps, each = np.zeros(tables.shape, dtype=bool), np.arange(len(tables))
        for place, (used, coefficients, count, real) in self._models.items():
            design = self._design(tables, gaps, place)[..., used]
            scores = (design @ coefficients)[:, None] + rng.logistic(
                size=(len(tables), _DRAWS_PER_COLUMN, design.shape[1])
            )
            drawn = scores >= np.partition(scores, -count)[..., [-count]]
            nearest = np.square(_predictor_sums(drawn, design) - real).sum(axis=-1).argmin(axis=1)
            gaps[..., self._order[place]] = drawn[each, nearest]
        return np.where(gaps, np.nan, tables)


def _predictor_sums(gaps: Bools, design: Floats) -> Floats:
    """How gaps relate to the predictors: each standardised predictor's sum over the gap rows."""
    centred = design - design.mean(axis=-2, keepdims=True)
    return np.asarray(gaps @ (centred / (centred.std(axis=-2, keepdims=True) + 1e-9)))


def imputed_tables(values: Floats, request: Request) -> Floats:
    """Impute a matrix by the requested method, and return m × rows × columns in its own units."""
    centre, scale = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    standard = (values - centre) / scale
    variables = [
        Variable(str(j), np.ascontiguousarray(column), centre=centre[j], scale=scale[j])
        for j, column in enumerate(standard.T)
    ]
    tables = np.repeat(standard[None], table_count(request.options), axis=0)
    if np.isnan(values).any():
        for table, draws in zip(tables, run_method(variables, request).imputations, strict=True):
            for name, draw in draws.items():
                table[variables[int(name)].missing, int(name)] = draw.values
    return np.asarray(tables * scale + centre)


def calibrated_bhep(
    columns: Sequence[Column],
    options: ImputeOptions,
    beta: Beta,
    simulations: int,
    most_rows: int,
    seed: int,
) -> BhepTest:
    """Test for normality after imputation, on a sample of up to `most_rows` rows.

    1. Impute the rows, and take the mean of the m statistics.
    2. Simulate normal tables from the fitted μ and Σ, and their gaps from the fitted `GapModel`.
    3. Treat each as in step 1. Those statistics are the null distribution.
    """
    rng, all_rows = np.random.default_rng(seed), len(columns[0].series) if columns else 0
    rows = np.sort(rng.choice(all_rows, min(all_rows, most_rows), replace=False))
    sample = [
        c for column in columns if (c := column.take(rows)).is_modelled and len(c.observed) >= 5
    ]
    names = tuple(column.name for column in sample)
    test = BhepTest(names, "calibrated", rows=len(rows), sampled=len(rows) < all_rows)
    test = replace(test, method=options.method, m=table_count(options))
    if not 0 < len(names) <= min(MOST_COLUMNS, len(rows) / 3):
        need = f"1 to {MOST_COLUMNS} numeric columns, and three rows for each"
        return replace(test, reason=f"it needs {need}; name the ones to test")
    # Options that name columns have no meaning for a simulated table.
    plain: dict[str, list[str]] = {
        key: [] for key in ("by", "classes", "order_by", "margins", "structural_zeros")
    }
    request = Request(options.model_copy(update=plain), np.random.SeedSequence(seed), EventLog())
    values = numeric_matrix(sample).values
    naive = bhep.CompleteDataNull(len(rows), len(names), beta, 1999)

    def statistics(tables: Floats) -> Floats:
        completed = np.concatenate([imputed_tables(table, request) for table in tables])
        return np.asarray(
            bhep.bhep_statistic(completed, naive.beta).reshape(len(tables), -1).mean(axis=1)
        )

    try:
        data = compress(values, index_patterns(list(np.isnan(values).T)))
        model, gap_model = fit_by_em(data, Prior(), 1e-5, 500)[0], GapModel(values)
        statistic, parts = float(statistics(values[None])[0]), []
        for count in np.diff([*range(0, simulations, 50), simulations]):
            tables = model.mean + rng.standard_normal((count, *values.shape)) @ model.root.T
            parts.append(statistics(gap_model.remove(tables, rng)))
    except (np.linalg.LinAlgError, InputError):
        return replace(test, reason="some columns are collinear, or too rarely observed together")
    null = np.concatenate(parts)
    alpha = naive.p_value(float(np.quantile(null, 0.95)))
    is_known = alpha >= (10 / naive.simulations if naive.simulations else 0.005)
    return replace(
        test,
        statistic=statistic,
        p_value=bhep.simulated_p_value(statistic, null),
        beta=naive.beta,
        simulations=simulations,
        naive_p_value=naive.p_value(statistic),
        calibrating_alpha=alpha if is_known else None,
        reason=None if is_known else "the calibrating α is too small to estimate",
    )
