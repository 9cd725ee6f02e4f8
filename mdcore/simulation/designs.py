"""Tables with several incomplete columns, for which a mean, a share and two slopes are known.

Each has a complete normal column z, on which the gaps depend. Its regression of y is the true one,
with errors of one spread, so that without gaps the usual intervals hold.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import ndtr

from mdcore.pooling import estimators

MEASURES = ("mean", "share", "slope", "interaction")
_c = pl.col


@dataclass(frozen=True)
class StudyDesign:
    sample: Callable[[int, np.random.Generator], pl.DataFrame]
    averaged: str  # The column whose mean is estimated.
    counted: pl.Expr  # The condition whose share is estimated.
    terms: Sequence[pl.Expr]  # Of the regression: the slope's, the interaction's, and the rest.
    truth: Sequence[float]  # In the order of `MEASURES`.

    def analyse(self, table: pl.DataFrame) -> list[estimators.Fit]:
        terms = table.select(
            term.cast(pl.Float64).alias(str(j)) for j, term in enumerate(self.terms)
        )
        design = np.column_stack([np.ones(table.height), terms.to_numpy()])
        fit = estimators.regression("linear", table["y"].to_numpy(), design)
        return [
            estimators.mean(
                estimators.Moments.of(table[self.averaged].cast(pl.Float64).to_numpy())
            ),
            estimators.proportion(table.select(self.counted.sum()).item(), table.height),
            *(estimators.scalar(fit.estimates[j], fit.covariance[j, j], fit.df) for j in (1, 2)),
        ]


def _several(rows: int, rng: np.random.Generator) -> pl.DataFrame:
    """A curve, a skewed amount, and a response to both."""
    z, *noise = rng.standard_normal((4, rows))
    x, amount = 0.6 * z + 0.3 * (z**2 - 1) + 0.7 * noise[0], np.exp(0.4 * z + 0.6 * noise[1])
    y = 0.5 * x + 0.3 * z + 0.4 * np.log(amount) + noise[2]
    return pl.DataFrame({"z": z, "x": x, "amount": amount, "y": y})


def _mixed(rows: int, rng: np.random.Generator) -> pl.DataFrame:
    """A flag, a category, a count and a number."""
    z = rng.standard_normal(rows)
    flag, visits = z + rng.logistic(size=rows) > 0, rng.poisson(np.exp(0.5 + 0.4 * z))
    kind = (np.outer(z, [0, 0.8, -0.5]) + rng.gumbel(size=(rows, 3))).argmax(axis=1)
    y = flag * (0.6 + 0.4 * z) + 0.5 * z + 0.2 * visits + 0.5 * (kind == 1) + rng.normal(size=rows)
    labels = np.array(["a", "b", "c"])[kind]
    return pl.DataFrame({"z": z, "flag": flag, "kind": labels, "visits": visits, "y": y})


def _heavy_tails(rows: int, rng: np.random.Generator) -> pl.DataFrame:
    z = rng.standard_normal(rows)
    x = 0.6 * z + 0.6 * rng.standard_t(4, rows)
    return pl.DataFrame({"z": z, "x": x, "y": 0.5 * x + 0.5 * z + 0.6 * rng.standard_t(3, rows)})


def _zeros(rows: int, rng: np.random.Generator) -> pl.DataFrame:
    """Over half of the rows spend nothing, and the others a skewed amount."""
    z, *noise = rng.standard_normal((4, rows))
    spend = (0.8 * z + noise[0] > 0.25) * np.exp(0.4 * z + 0.6 * noise[1])
    return pl.DataFrame({"z": z, "spend": spend, "y": 0.3 * spend + 0.5 * z + noise[2]})


def _interaction(rows: int, rng: np.random.Generator) -> pl.DataFrame:
    """Both of its factors have gaps."""
    z, w, *noise = rng.standard_normal((4, rows))
    x = 0.6 * z + 0.8 * noise[0]
    y = 0.5 * x + 0.3 * w + 0.4 * x * w + 0.3 * z + noise[1]
    return pl.DataFrame({"z": z, "x": x, "w": w, "y": y})


_SPREAD_OF_SPENDING = np.sqrt(0.8**2 + 1)
DESIGNS = {
    "several": StudyDesign(
        _several,
        "amount",
        _c("amount") > 1,
        [_c("x"), _c("x") * _c("z"), _c("z"), _c("amount").clip(1e-9).log()],
        [np.exp((0.4**2 + 0.6**2) / 2), 0.5, 0.5, 0.0],
    ),
    "mixed": StudyDesign(
        _mixed,
        "visits",
        _c("flag"),
        [_c("flag"), _c("flag") * _c("z"), _c("z"), _c("visits"), _c("kind") == "b"],
        [np.exp(0.5 + 0.4**2 / 2), 0.5, 0.6, 0.4],
    ),
    "heavy_tails": StudyDesign(
        _heavy_tails, "y", _c("y") > 0, [_c("x"), _c("x") * _c("z"), _c("z")], [0.0, 0.5, 0.5, 0.0]
    ),
    "zeros": StudyDesign(
        _zeros,
        "spend",
        _c("spend") == 0,
        [_c("spend"), _c("spend") * _c("z"), _c("z")],
        [
            np.exp((0.4**2 + 0.6**2) / 2) * ndtr((0.8 * 0.4 - 0.25) / _SPREAD_OF_SPENDING),
            ndtr(0.25 / _SPREAD_OF_SPENDING),
            0.3,
            0.0,
        ],
    ),
    "interaction": StudyDesign(
        _interaction,
        "y",
        _c("x") > 0,
        [_c("x"), _c("x") * _c("w"), _c("w"), _c("z")],
        [0.0, 0.5, 0.5, 0.4],
    ),
}
