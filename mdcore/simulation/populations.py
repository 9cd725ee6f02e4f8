"""Complete tables with a known truth, and ways to remove values from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit

from mdcore.data.columns import blanked
from mdcore.errors import InputError
from mdcore.numeric.arrays import Bools, Floats
from mdcore.pooling import estimators
from mdcore.simulation.designs import DESIGNS, MEASURES, StudyDesign
from mdcore.simulation.study_options import Data, Mechanism

_SLOPES = {"mcar": 0.0, "mar": 1.0, "strong_mar": 3.0, "mnar": 1.0}


def simulate(
    data: Data, correlation: float, shape: tuple[int, ...], rng: np.random.Generator
) -> Floats:
    """Draw pairs of y and x. The result has `shape`, plus a last axis that holds y and then x."""
    y, x = rng.standard_normal((2, *shape))
    pair = np.stack([correlation * x + np.sqrt(1 - correlation**2) * y, x], axis=-1)
    if data == "binary":
        return (pair > 0).astype(np.float64)
    if data == "skewed":
        pair[..., 0] = np.exp(pair[..., 0])
    elif data == "curved":
        pair[..., 0] += (x**2 - 1) / 2
    elif data.startswith("t"):
        pair /= np.sqrt(rng.chisquare(int(data[1:]), (*shape, 1)) / int(data[1:]))
    elif data.startswith("mixture"):  # 0.3 N(0, I) + 0.7 N(μ, Σ)
        is_plain = rng.random((*shape, 1)) < 0.3
        pair = np.where(is_plain, np.stack([y, x], axis=-1), pair + int(data[-1]))
    return pair


@dataclass(frozen=True)
class Population:
    """Where a study's samples come from: a simulated distribution, or the rows of `table`.

    The table's columns are y, then x, then any others that may help to impute.
    """

    data: Data
    correlation: float
    table: pl.DataFrame | None = None

    @property
    def design(self) -> StudyDesign | None:
        return DESIGNS.get(self.data) if self.table is None else None

    @property
    def measures(self) -> Sequence[str]:
        if self.design:
            return MEASURES
        return ("proportion", "log_odds_ratio") if self.is_binary else ("mean", "slope")

    def analyse(self, table: pl.DataFrame) -> Sequence[estimators.Fit]:
        if self.design:
            return self.design.analyse(table)
        return analyse(table["y"].to_numpy(), table["x"].to_numpy(), self.is_binary)

    def sample(self, rows: int, rng: np.random.Generator) -> pl.DataFrame:
        if self.design:
            return self.design.sample(rows, rng)
        if self.table is None:
            return pl.DataFrame(
                simulate(self.data, self.correlation, (rows,), rng), ["y", "x"], orient="row"
            )
        return self.table[rng.integers(self.table.height, size=rows)]

    @property
    def is_binary(self) -> bool:
        return (
            self.data == "binary" if self.table is None else self.table["y"].is_in([0.0, 1.0]).all()
        )

    def truth(self) -> Sequence[float]:
        """y's mean and slope on x; for a binary y, its proportion and log odds ratio."""
        if self.design:
            return self.design.truth
        r = self.correlation
        if self.table is not None:
            return [float(fit.estimates[0]) for fit in self.analyse(self.table)]
        if self.data == "binary":
            both = 1 / 4 + np.arcsin(r) / (2 * np.pi)
            return 0.5, float(2 * np.log(both / (0.5 - both)))
        if self.data.startswith("mixture"):
            shift = int(self.data[-1])
            return 0.7 * shift, (0.7 * r + 0.21 * shift**2) / (1 + 0.21 * shift**2)
        return (float(np.exp(0.5)), r * float(np.exp(0.5))) if self.data == "skewed" else (0.0, r)


def population_of(frame: pl.DataFrame) -> pl.DataFrame:
    """The frame's complete rows, with the first two columns renamed to y and x."""
    complete = frame.fill_nan(None).drop_nulls()
    kinds = complete.dtypes[:2]
    if (
        len(kinds) < 2
        or complete.height < 20
        or not all(k.is_numeric() or k == pl.Boolean for k in kinds)
    ):
        raise InputError(
            "A study needs 20 complete rows, whose first two columns are numbers: the one to lose "
            "values, and its predictor. Pass a table that starts with those two, or on the command "
            "line choose and order them with --columns."
        )
    names = ["y", "x", *(f"{j} {name}" for j, name in enumerate(complete.columns[2:]))]
    renamed = pl.DataFrame(
        [series.alias(name) for series, name in zip(complete, names, strict=True)]
    )
    return renamed.cast({"y": pl.Float64, "x": pl.Float64})


def analyse(y: Floats, x: Floats, is_binary: bool) -> tuple[estimators.Fit, estimators.Fit]:
    """Estimate from one table the two quantities of `Population.truth`."""
    fit = estimators.regression(
        "logistic" if is_binary else "linear", y, np.column_stack([x * 0 + 1, x])
    )
    mean = (
        estimators.proportion(y.sum(), len(y))
        if is_binary
        else estimators.mean(estimators.Moments.of(y))
    )
    return mean, estimators.scalar(fit.estimates[1], fit.covariance[1, 1], fit.df)


class GapMechanism:
    """Chooses the rows in which y goes missing, so that on average `share` of them do.

    The probability is expit(a + b·s), where s is the standardised x, or y for MNAR. The mechanism
    sets b, and a is solved for. For 30% of a normal y under MAR, that is expit(−1.02 + x).
    In a design, every column but z loses values in this way, each by itself, and z stands for x.
    """

    def __init__(self, population: Population, mechanism: Mechanism, share: float) -> None:
        from scipy.optimize import brentq  # Slow to import.

        self._column = "y" if mechanism == "mnar" else "z" if population.design else "x"
        self._is_design = population.design is not None
        driver = population.sample(200_000, np.random.default_rng(0))[self._column].to_numpy()
        self._slope = _SLOPES[mechanism] / (driver.std() or 1.0)
        self._centre, scores = driver.mean(), self._slope * (driver - driver.mean())
        self._intercept = brentq(lambda a: expit(a + scores).mean() - share, -60, 60, xtol=1e-4)

    def gaps(self, table: pl.DataFrame, rng: np.random.Generator) -> Bools:
        scores = self._slope * (table[self._column].to_numpy() - self._centre)
        return np.asarray(rng.random(table.height) < expit(self._intercept + scores))

    def with_gaps(self, table: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
        names = [name for name in table.columns if name != "z"] if self._is_design else ["y"]
        return table.with_columns([blanked(table[name], self.gaps(table, rng)) for name in names])
