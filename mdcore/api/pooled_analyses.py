"""Combining the results from m completed tables into one answer."""

import math
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from mdcore.api.arguments import as_numbers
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
    """Run one analysis on each completed table, and combine the results.

    Treating fills as real values makes an estimate look more certain than it is. Pooling
    averages the m estimates, and widens their confidence interval by how much they disagree.
    Rows are taken to be independent unless `cluster` says how they are related. If they plainly
    are not, the result has the warning `rows_not_independent`.

    Args:
        imputed: The result of `impute` or of `FittedModel.apply`. With m of 1 the intervals are
            too narrow, and the result has a warning.
        formula: For a regression, the column to explain and those that explain it, as
            `"y ~ x + z"`. For the other models, the columns as `"a + b"`, or pairs of them as
            `"a ~ b + c"`. By default every column that suits the model.
        model: `"mean"`, `"proportion"`, `"correlation"` or `"odds_ratio"`; or one of the
            regressions `"linear"`, `"logistic"` (for yes or no) and `"poisson"` (for counts). By
            default `"mean"` without a formula, `"logistic"` if y is 0 or 1 or a category of two
            levels, and otherwise `"linear"`.
        **options: The other fields of `AnalysisOptions`: `confidence`, the intervals' level;
            `against`, a smaller formula to compare with; `tipping`, a column whose fills are
            moved until a conclusion changes; `tipping_by`, how they are moved; and `cluster`, the
            columns through which rows are related. An entity, such as a customer, gives
            cluster-robust errors. A date, or the table's time, gives errors that allow for serial
            dependence. Up to three such keys may cross, and the columns of one of
            `imputed.structure.entities` count as one key.

    Returns:
        A `Term` for each mean, proportion, pair or coefficient. Index the result by a term's
        name, or print it as a table.

    Raises:
        InputError: If `imputed` is anything else, such as a plain table; an option is unknown or
            invalid; the formula cannot be parsed, names a column that does not exist or does
            not suit the model; `against` is not a part of the formula, or is given with m of 1;
            `tipping` is not a number with fills; or `cluster` has over three keys, a key with one
            value, or too few clusters for the terms that `against` tests.

    Example:
        The fills are 2 for the pen and 30 for the book, so the mean price is 16:

        >>> import mdcore
        >>> orders = {
        ...     "item": ["pen", "pen", "pen", "book", "book", "book"],
        ...     "price": [2, 2, None, 30, 30, None],
        ... }
        >>> imputed = mdcore.impute(orders, "hotdeck", by="item")
        >>> round(mdcore.pool(imputed)["price"].estimate, 2)
        16.0

        Six orders of two items say little about the price of items at large:

        >>> by_item = mdcore.pool(imputed, cluster="item")
        >>> round(mdcore.pool(imputed)["price"].std_error), round(by_item["price"].std_error)
        (6, 14)
    """
    if not isinstance(imputed, Imputed):
        raise InputError(
            f"`pool` needs the result of `impute`, and was given a {type(imputed).__name__}. "
            "Call `mdcore.pool(mdcore.impute(table))`."
        )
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
    """Combine estimates that you computed yourself on each completed table, by Rubin's rules.

    Use it for an analysis that `pool` does not offer, or one that ran in SQL. The pooled estimate
    is the average of the m estimates. Its variance is their average variance, plus (1 + 1/m)
    times the variance between them.

    Args:
        estimates: One estimate from each of the m tables; or for several quantities, m rows
            with a column for each.
        variances: The squared standard error of each estimate, in the same shape. For a mean,
            that is `VAR_SAMP(x) / COUNT(x)`.
        complete_df: The degrees of freedom that the analysis would have with no gaps: the rows
            less the parameters, so `COUNT(x) - 1` for a mean. The default suits large tables.
        terms: A name for each quantity. By default `"1"`, `"2"` and so on.
        confidence: The level of the intervals, between 0 and 1.

    Returns:
        A `Term` for each quantity, in order. Their `complete_case` fields are None.

    Raises:
        InputError: If a value is not a number; the rows differ in length; the two shapes differ,
            are empty or have over two dimensions; a variance is negative; `terms` has the wrong
            length; or `confidence` is not between 0 and 1.

    Example:
        The total variance is 1 + (1 + 1/3) × 1 = 7/3:

        >>> import mdcore
        >>> (price,) = mdcore.pool_estimates([9, 10, 11], [1, 1, 1], terms=["price"])
        >>> price.estimate, round(price.std_error**2, 3)
        (10.0, 2.333)
    """
    if not 0 < confidence < 1:
        raise InputError("The confidence must be between 0 and 1. Pass, for instance, 0.95.")
    q, u = as_numbers(estimates, "estimates"), as_numbers(variances, "variances")
    if q.shape != u.shape or q.ndim not in (1, 2) or q.size == 0 or (u < 0).any():
        raise InputError(
            "Pass estimates and variances of one shape, m or m × terms, with no negative variance."
        )
    q, u = q.reshape(len(q), -1), u.reshape(len(u), -1)
    names = [str(j + 1) for j in range(q.shape[1])] if terms is None else terms
    if isinstance(names, str) and q.shape[1] == 1:
        names = [names]
    if len(names) != q.shape[1]:
        raise InputError(f"Pass {q.shape[1]} names in `terms`, one for each column of estimates.")
    return tuple(
        pool_term(name, q[:, j], u[:, j], complete_df, confidence) for j, name in enumerate(names)
    )


def pool_wald(
    estimates: ArrayLike, covariances: ArrayLike, *, complete_df: float = math.inf
) -> JointTest:
    """Test whether k parameters of your own model are all 0, across m completed tables.

    This is the test known as D1. It answers a question such as "does region matter at all?",
    where the model has a coefficient for each region.

    Args:
        estimates: The k estimates from each table, as m rows of k. m must be 2 or more.
        covariances: The k × k covariance matrix of the estimates from each table, as m × k × k.
        complete_df: The degrees of freedom that the model would have with no gaps: the rows
            less the parameters. It must be above 0. The default suits large tables.

    Returns:
        The test. A small `p_value` is evidence that at least one parameter is not 0.

    Raises:
        InputError: If a value is not a number, the shapes do not match, m is below 2,
            `complete_df` is not above 0, or the average covariance matrix cannot be inverted,
            as when one term repeats another.

    Example:
        Both tables put the first of two parameters 2 standard errors from 0. The statistic is
        (2² + 0²) / 2, and the p-value is exp(−2):

        >>> import mdcore
        >>> identity = [[1, 0], [0, 1]]
        >>> test = mdcore.pool_wald([[2, 0], [2, 0]], [identity, identity])
        >>> test.statistic, round(test.p_value, 3)
        (2.0, 0.135)
    """
    if not complete_df > 0:
        raise InputError(
            "`complete_df` must be above 0. Pass the rows less the parameters, or leave it out."
        )
    q, u = as_numbers(estimates, "estimates"), as_numbers(covariances, "covariances")
    return combine_wald_tests(q, u, complete_df=complete_df)


def pool_statistics(statistics: ArrayLike, df: int) -> JointTest:
    """Combine the χ² (chi-squared) statistics of one test, run on each of m completed tables.

    This is the test known as D2. It is rougher than `pool_wald`, so use it when the statistics
    are all that you have.

    Args:
        statistics: The χ² statistic from each table, two or more.
        df: The test's degrees of freedom in one table, 1 or more.

    Returns:
        The combined test. A small `p_value` is evidence against the hypothesis that was tested.

    Raises:
        InputError: If `statistics` is not a flat list of two or more numbers, one of them is
            negative or NaN, or `df` is below 1.

    Example:
        When the tables agree, the p-value is that of one table. When they disagree, the same
        average is weaker evidence:

        >>> import mdcore
        >>> round(mdcore.pool_statistics([3.84, 3.84, 3.84], df=1).p_value, 2)
        0.05
        >>> mdcore.pool_statistics([1.84, 3.84, 5.84], df=1).p_value > 0.1
        True
    """
    return combine_chi_squares(as_numbers(statistics, "statistics"), df)
