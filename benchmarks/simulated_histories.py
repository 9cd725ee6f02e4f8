"""Made-up counts by day, column and segment, with cycles, growth and more spread than chance."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy.special import expit, logit

from mdcore.watching.period_counts import PeriodCounts, SegmentCounts
from mdcore.watching.periods import period_number, period_starts

COLUMNS, VALUES = 50, 20
NAMES = [f"column_{j}" for j in range(COLUMNS)]
CHANNELS = [f"channel_{v}" for v in range(VALUES)]


@dataclass(frozen=True)
class Design:
    """`spread` is the range, over the columns, of a day's standard deviation in log odds."""

    days: int = 200
    rows: float = 1000  # On the last day.
    spread: tuple[float, float] = (0.05, 0.25)
    has_heavy_tails: bool = False


@dataclass
class History:
    first: int
    rows: np.ndarray  # Days by segment values.
    shares: np.ndarray  # Days by segment values by columns.
    usual: np.ndarray  # The same, without each day's own noise.
    rng: np.random.Generator

    def counts(self) -> PeriodCounts:
        gaps = self.rng.binomial(self.rows[:, :, None], self.shares)
        segment = SegmentCounts("channel", CHANNELS, self.rows, gaps)
        rows = self.rows.sum(axis=1)
        return PeriodCounts("day", self.first, NAMES, rows, gaps.sum(axis=1), [segment])


def history(design: Design, seed: int) -> History:
    """On the last day, column 0 is usually missing in 5% of the rows."""
    rng, size = np.random.default_rng(seed), design.days
    first = period_number(datetime(2024, 1, 1), "day") + int(rng.integers(365))
    days = period_starts(np.arange(first, first + size), "day").astype("datetime64[D]")
    is_weekend = ~np.is_busday(days)
    date = (days - days.astype("datetime64[M]")).astype(int)
    phase = 2 * np.pi * date / 30.4

    volume = np.where(is_weekend, rng.uniform(0.2, 1), 1) * (1 + 0.15 * np.sin(phase))
    volume *= np.where(date == 0, rng.uniform(1, 2), 1) * rng.uniform(1, 3) ** (
        np.arange(size) / 365
    )
    volume *= np.exp(rng.normal(0, 0.1, size))
    mix = 1 / np.arange(1, VALUES + 1) ** 0.7
    totals = np.round(design.rows * volume / volume[-1]).astype(int)
    mixes = rng.dirichlet(2000 * mix / mix.sum(), size)
    rows = rng.multinomial(totals, mixes)

    def in_some(share: float, deviation: float) -> np.ndarray:
        return rng.normal(0, deviation, COLUMNS) * (rng.random(COLUMNS) < share)

    odds = logit(np.exp(rng.uniform(np.log(0.002), np.log(0.4), COLUMNS)))
    odds = odds + np.outer(is_weekend, in_some(0.5, 0.6))
    odds += np.sin(phase[:, None] + rng.uniform(0, 7, COLUMNS)) * in_some(0.5, 0.2)
    odds += np.outer(date == 0, abs(in_some(0.2, 1)))
    odds += np.outer(np.arange(size) / 365, in_some(0.5, 0.5))
    odds = odds[:, None, :] + rng.normal(0, 0.3, (VALUES, COLUMNS))
    for _ in range(5):
        odds[:, :, 0] += logit(0.05) - logit(expit(odds[-1, :, 0]) @ mix / mix.sum())

    shocks = rng.normal(size=(size, COLUMNS))
    if design.has_heavy_tails:
        shocks = rng.standard_t(4, (size, COLUMNS)) / np.sqrt(2)
    for day in range(1, size):
        shocks[day] = 0.3 * shocks[day - 1] + np.sqrt(1 - 0.3**2) * shocks[day]
    noise = (shocks * rng.uniform(*design.spread, COLUMNS))[:, None, :]
    noise = noise + rng.normal(0, 0.1, odds.shape)
    # A fifth of the columns never have a gap.
    has_gaps = np.arange(COLUMNS) < 0.8 * COLUMNS
    return History(first, rows, expit(odds + noise) * has_gaps, expit(odds) * has_gaps, rng)
