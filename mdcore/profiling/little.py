"""Little's test that values are missing completely at random."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from mdcore.data.columns import Column
from mdcore.data.matrix import numeric_matrix
from mdcore.estimation.normal_model import Normal, Prior, fit_by_em
from mdcore.estimation.pseudo_rows import PseudoRows, compress
from mdcore.numeric.linalg import independent_columns
from mdcore.numeric.pattern_index import index_patterns

_EM_WORK = 1e11  # EM's budget of operations. In each step, a pattern with k gaps takes k³.


@dataclass(frozen=True)
class LittleTest:
    """The result of Little's test. A small p-value says that the gaps depend on observed numbers.

    The numbers are None, with a `reason`, when the test does not apply. `effect_size` is
    √((statistic − df) / rows): how far the mean of a row's pattern typically lies from the
    overall mean, in standard deviations, beyond what chance gives.
    """

    columns: tuple[str, ...]
    statistic: float | None = None
    df: int | None = None
    p_value: float | None = None
    effect_size: float | None = None
    patterns: int | None = None
    left_out: tuple[str, ...] = ()  # Columns that repeat others or are too rarely observed.
    reason: str | None = None


def little_test(columns: Sequence[Column]) -> LittleTest:
    """Compare the means of each pattern of gaps with the overall means (Little 1988).

    The statistic is d² = Σⱼ nⱼ (ȳⱼ − μⱼ)ᵀ Σⱼ⁻¹ (ȳⱼ − μⱼ) over the patterns j, with μ and Σ from EM.
    """
    names = tuple(column.name for column in columns)
    if not any(column.missing.any() for column in columns):
        return LittleTest(names, reason="not applicable: no numeric column has a gap")
    kept = [column for column in columns if len(column.observed) > len(columns) + 1]
    for _ in range(3):
        if len(kept) < 2 or all(column.usable.all() for column in kept):
            break
        values = numeric_matrix(kept).values
        index = index_patterns([~column.usable for column in kept])
        data = compress(values, index)
        try:
            model, result = fit_by_em(data, Prior(), 1e-8, _most_steps(data))
        except np.linalg.LinAlgError:
            fewer = _without_dependent(kept, data)
            kept = fewer if len(fewer) < len(kept) else []
            continue
        tested = tuple(column.name for column in kept)
        if not result.converged:
            return LittleTest(tested, reason="EM did not converge; test fewer columns")
        left_out = tuple(name for name in names if name not in tested)
        return little_test_from_model(data, model, tested, left_out)
    return LittleTest(
        names,
        reason="not applicable: it needs two numeric columns, one with gaps, that do not repeat "
        "others and have more observed rows than there are columns",
    )


def _most_steps(data: PseudoRows) -> int:
    """Allow EM fewer steps when each is costly.

    With hundreds of columns and scattered gaps, a step is slow and EM often never converges.
    """
    cost = (data.missing.sum(axis=1).astype(np.float64) ** 3).sum()
    return int(np.clip(_EM_WORK / cost, 200, 2000))


def _without_dependent(columns: list[Column], data: PseudoRows) -> list[Column]:
    """Leave out the columns that are combinations of others, which make the covariance singular."""
    prior = Prior.rows_of_noise(1e-8 * data.total)
    try:
        model, _ = fit_by_em(data, prior, 1e-8, _most_steps(data) // 4)
    except np.linalg.LinAlgError:
        return []
    # Of columns that repeat each other, the best observed stays.
    order = np.argsort([-len(column.observed) for column in columns], kind="stable")
    free = independent_columns(model.covariance[np.ix_(order, order)], 1e-5)
    return [columns[j] for j in np.sort(order[free])]


def little_test_from_model(
    data: PseudoRows, model: Normal, names: tuple[str, ...], left_out: tuple[str, ...]
) -> LittleTest:
    """Compute Little's test from a fitted model.

    Each pattern's mean is first completed by regression. That leaves its Mahalanobis distance
    unchanged, and lets one inverse covariance serve for every pattern.
    """
    sums = np.add.reduceat(data.rows * data.rows[:, :1], data.starts[:-1])
    means = PseudoRows(
        sums / np.sqrt(data.counts)[:, None], np.arange(len(sums) + 1), data.counts, data.missing
    )
    residuals = means.complete(model.mean, model.precision).residuals[:, 1:]
    statistic = float(np.sum(residuals @ model.precision * residuals))
    df = int((~data.missing).sum()) - data.width
    if df == 0:
        return LittleTest(names, reason="not applicable: no column is seen in two patterns")
    informative = ~data.missing.all(axis=1)
    return LittleTest(
        columns=names,
        statistic=statistic,
        df=df,
        p_value=float(chdtrc(df, statistic)),
        effect_size=float(np.sqrt(max(statistic - df, 0) / data.counts[informative].sum())),
        patterns=int(informative.sum()),
        left_out=left_out,
    )
