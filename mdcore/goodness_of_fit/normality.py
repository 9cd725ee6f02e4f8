"""Is the table jointly normal?"""

from collections.abc import Sequence
from dataclasses import dataclass

from mdcore.data.columns import Column
from mdcore.displayable import Displayable
from mdcore.goodness_of_fit.calibrated import calibrated_bhep
from mdcore.numeric.threads import single_threaded_blas
from mdcore.options import ImputeOptions
from mdcore.profiling.complete_rows import Beta, BhepTest, QqTest, bhep_of_complete_rows, qq_test


@dataclass(frozen=True)
class Normality(Displayable):
    """Tests of whether numeric columns are jointly normal, as `normality` returns them.

    Each test has a `statistic`, a `p_value` and the number of `rows` tested. A small p-value is
    evidence against normality. A test that could not be run has None for it, and a `reason`.

    Attributes:
        bhep: The main test. If a method was given and the columns have gaps, it is run on imputed
            rows and its `basis` is `"calibrated"`. Otherwise it is the same as `complete_rows`.
        complete_rows: The BHEP test on the rows that have no gap.
        qq: A less sensitive test of how far the complete rows lie from their centre. Its
            `expected` and `observed` distances are the points of a Q-Q plot.

    Example:
        >>> import mdcore
        >>> tests = mdcore.normality({"amount": [2.0**k for k in range(30)] + [None]})
        >>> isinstance(tests, mdcore.Normality)
        True
        >>> tests.bhep.basis, tests.bhep.rows, tests.bhep.p_value < 0.01
        ('complete_rows', 30, True)
    """

    _section = "normality"

    bhep: BhepTest
    complete_rows: BhepTest
    qq: QqTest


def normality_of(
    columns: Sequence[Column],
    imputation: ImputeOptions | None,
    beta: Beta,
    simulations: int | None,
    most_rows: int,
    seed: int,
) -> Normality:
    """Run the tests. BHEP is calibrated only if `imputation` is given and there are gaps."""
    with single_threaded_blas():
        test = plain = bhep_of_complete_rows(
            columns, beta, 1999 if imputation else simulations or 1999, seed
        )
        if imputation and not all(column.usable.all() for column in columns):
            test = calibrated_bhep(columns, imputation, beta, simulations or 499, most_rows, seed)
        return Normality(test, plain, qq_test(columns, seed))
