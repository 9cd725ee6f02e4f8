"""Complete-data estimators, each applied to one completed table."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit

from mdcore.numeric.arrays import Bools, Floats
from mdcore.numeric.linalg import LeastSquares, back_substitute, least_squares

Family = Literal["linear", "logistic", "poisson"]
_MOST_STEPS = 40


@dataclass(frozen=True)
class Fit:
    """The estimates from one table, with NaN for a term that cannot be estimated.

    `dispersion` is a linear model's residual variance, by maximum likelihood. `term_dfs` takes the
    place of `df` where the terms differ in it. `is_smoothed` means that counts were added to an
    empty cell, whose uncertainty no row's score shows.
    """

    estimates: Floats
    covariance: Floats
    df: float
    dispersion: float = 1.0
    term_dfs: Floats | None = None
    is_smoothed: bool = False

    @property
    def dfs(self) -> Floats:
        return np.full(len(self.estimates), self.df) if self.term_dfs is None else self.term_dfs


class Influence(NamedTuple):
    """How some rows move a fit: its error is about `contrasts` times the sum of all `scores`.

    `design` and `scores` are rows × parameters, on the scale where the cross-products of the whole
    table's design are the identity. So a cluster's own cross-products are its leverage.
    """

    design: Floats
    scores: Floats
    contrasts: Floats


def scalar(estimate: float, variance: float, df: float) -> Fit:
    """A fit with a single term."""
    return Fit(np.array([estimate]), np.array([[variance]]), df)


@dataclass(frozen=True)
class Moments:
    """The row count, means and centred cross-products of some columns.

    Adding the moments of two sets of rows gives those of all the rows, so a large table can be
    read in parts.
    """

    rows: int
    means: Floats
    squares: Floats

    @classmethod
    def of(cls, *columns: Floats) -> "Moments":
        rows = len(columns[0])
        # No warning on overflow: `pool_term` reports it as the term's `reason`.
        with np.errstate(over="ignore", invalid="ignore"):
            means = np.array([column.sum() / max(rows, 1) for column in columns])
            centred = np.array(columns) - means[:, None]
            return cls(rows, means, centred @ centred.T)

    def __add__(self, other: "Moments") -> "Moments":
        rows = self.rows + other.rows
        with np.errstate(over="ignore", invalid="ignore"):
            step, share = other.means - self.means, other.rows / max(rows, 1)
            between = np.outer(step, step) * self.rows * share
            return Moments(rows, self.means + step * share, self.squares + other.squares + between)


def mean(moments: Moments) -> Fit:
    rows = moments.rows
    variance = moments.squares[0, 0] / (rows * (rows - 1)) if rows > 1 else np.nan
    return scalar(moments.means[0] if rows else np.nan, variance, rows - 1)


def mean_influence(values: Floats, centre: float, rows: float) -> Influence:
    root = np.sqrt(rows)
    design = np.full((len(values), 1), 1 / root)
    return Influence(design, design * (values - centre)[:, None], np.array([[1 / root]]))


def proportion(hits: float, rows: int) -> Fit:
    share = hits / rows if rows else np.nan
    return scalar(share, share * (1 - share) / max(rows, 1), rows - 1)


def fisher_z(moments: Moments) -> Fit:
    """The correlation of two columns on Fisher's z scale, where its error is nearly normal."""
    if moments.rows < 4:
        return scalar(np.nan, np.nan, 0)
    (first, both), (_, second) = moments.squares
    with np.errstate(all="ignore"):
        return scalar(np.arctanh(both / np.sqrt(first * second)), 1 / (moments.rows - 3), np.inf)


def fisher_z_influence(first: Floats, second: Floats, moments: Moments) -> Influence:
    lengths = np.sqrt(moments.squares.diagonal())
    x, y = (np.array([first, second]) - moments.means[:, None]) / lengths[:, None]
    r, leverages = moments.squares[0, 1] / lengths.prod(), (x**2 + y**2) / 2
    scores = (x * y - r * leverages) / (1 - r**2)
    return Influence(np.sqrt(leverages)[:, None], scores[:, None], np.ones((1, 1)))


def log_odds_ratio(counts: Floats) -> Fit:
    """Woolf's estimate for a 2 × 2 table, with a half added to each cell if one is empty."""
    is_smoothed = bool((counts == 0).any())
    (a, b), (c, d) = cells = counts + 0.5 * is_smoothed
    fit = scalar(np.log(a * d / (b * c)) if counts.any() else np.nan, (1 / cells).sum(), np.inf)
    return replace(fit, is_smoothed=is_smoothed)


def log_odds_ratio_influence(down: Bools, across: Bools, counts: Floats) -> Influence:
    """As for a logistic regression of one column on the other.

    `down` and `across` are rows × 2, and say whether a row has each of the two levels compared.
    """
    cells = counts + 0.5 * (counts == 0).any()
    totals, members = cells.sum(axis=0), across & (down[:, :1] | down[:, 1:])
    shares = cells[1] / totals
    roots = np.sqrt(totals * shares * (1 - shares))
    scores = members * (down[:, 1:] - shares) / roots
    return Influence(members / np.sqrt(totals), scores, np.array([[-1, 1]]) / roots)


@dataclass(frozen=True)
class Sums:
    """The cross-products that one pass of a `Solver` needs. Add them over the parts of a table."""

    gram: Floats
    rows: int = 0
    moved: float = 0.0  # The most that a row's linear predictor changed since the last pass.

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.gram + other.gram, self.rows + other.rows, max(self.moved, other.moved))


class Solver:
    """Fits a regression from sums over the rows, so that they need not all be in memory.

    Call `sums` on each part of the table, give their total to `finish_pass`, and repeat until
    `is_done`. A linear model takes one pass; the others are iteratively reweighted least squares.
    The constructor needs only some of the rows, from which it chooses how to centre the columns.

    If the fit does not converge, as when a predictor separates the outcomes perfectly, every
    estimate is NaN.
    """

    def __init__(self, family: Family, response: Floats, design: Floats) -> None:
        width = design.shape[1]
        self._family, self._passes, self.is_done, self.rows = family, 0, False, 0
        self._coefficients, self._step = np.zeros(width), np.zeros(width)
        self.fit = Fit(np.full(width, np.nan), np.full((width, width), np.nan), 0)
        self._centres = np.zeros(width + 1)
        self._inverse_root = self._contrasts = np.zeros((width, width))
        # With an intercept the columns can be centred, so that a huge mean costs no precision.
        if (design[:, 0] == 1).all():
            middles = np.where(np.ptp(design, axis=0) == 0, design[0], design.mean(axis=0))
            self._centres[1:] = *middles[1:], response.mean() * (family == "linear")

    def sums(self, response: Floats, design: Floats) -> Sums:
        rows = np.column_stack([design, response])
        rows -= self._centres
        moved = float(np.abs(rows[:, :-1] @ self._step).max()) if self._passes else 0.0
        if self._family != "linear":
            self._reweight(rows, response)
        return Sums(rows.T @ rows, len(rows), moved)

    def _reweight(self, rows: Floats, response: Floats) -> None:
        is_count = self._family == "poisson"
        scores = np.log(response + 0.5) if is_count else 2 * response - 1
        if self._passes:
            scores = np.clip(rows[:, :-1] @ self._coefficients, -200, 200)
        means = np.exp(scores) if is_count else expit(scores)
        weights = np.maximum(means if is_count else means * (1 - means), 1e-300)
        rows[:, -1] = scores + (response - means) / weights
        rows *= np.sqrt(weights)[:, None]

    def influence(self, response: Floats, design: Floats) -> Influence:
        """Of these rows on the finished fit."""
        rows = np.column_stack([design, response]) - self._centres
        if self._family != "linear":
            self._reweight(rows, response)
        residuals = rows[:, -1] - rows[:, :-1] @ self._coefficients
        whitened = rows[:, :-1] @ self._inverse_root
        return Influence(whitened, whitened * residuals[:, None], self._contrasts)

    def finish_pass(self, total: Sums | None) -> None:
        """Update the coefficients from the sums over all the rows, or None if there are no rows."""
        self._passes += 1
        self.is_done = total is None or self._passes > _MOST_STEPS
        if total is None:
            return
        solved, self.rows = least_squares(total.gram), total.rows
        self._step = solved.coefficients - self._coefficients
        self._coefficients = solved.coefficients
        if self._family == "linear" or (self._passes > 2 and total.moved < 1e-8):
            self.fit, self.is_done = self._in_own_units(solved, self._centres), True

    def _in_own_units(self, solved: LeastSquares, centres: Floats) -> Fit:
        units = np.eye(len(solved.kept))
        back = units - np.outer(units[0], centres[:-1])
        self._inverse_root = np.column_stack([back_substitute(solved.root, u) for u in units])
        self._contrasts = half = back @ self._inverse_root
        estimates = np.where(
            solved.kept, back @ solved.coefficients + units[0] * centres[-1], np.nan
        )
        df, squares = self.rows - int(solved.kept.sum()), solved.residual_squares
        if self._family != "linear":
            return Fit(estimates, half @ half.T, df)
        return Fit(
            estimates, half @ half.T * (squares / df if df > 0 else np.nan), df, squares / self.rows
        )


def regression(family: Family, response: Floats, design: Floats) -> Fit:
    solver = Solver(family, response, design)
    while not solver.is_done:
        solver.finish_pass(solver.sums(response, design))
    return solver.fit


def deviance(family: Family, response: Floats, scores: Floats, dispersion: float) -> float:
    """−2 log-likelihood at the linear predictor `scores`, up to a constant."""
    if family == "linear":
        return float(
            np.sum((response - scores) ** 2) / dispersion + len(scores) * np.log(dispersion)
        )
    cumulant = np.exp(scores) if family == "poisson" else np.logaddexp(0, scores)
    return float(2 * np.sum(cumulant - response * scores))
