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
    """`bhep` is calibrated if an imputation method was given, and otherwise is `complete_rows`."""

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
    with single_threaded_blas():
        test = plain = bhep_of_complete_rows(
            columns, beta, 1999 if imputation else simulations or 1999, seed
        )
        if imputation and not all(column.usable.all() for column in columns):
            test = calibrated_bhep(columns, imputation, beta, simulations or 499, most_rows, seed)
        return Normality(test, plain, qq_test(columns, seed))
