"""Made-up counts by day, column and segment, with cycles, growth and more spread than chance."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy.special import expit, logit

from mdcore.watching.period_counts import PeriodCounts, SegmentCounts
from mdcore.watching.periods import Every, period_number, period_start, period_starts

COLUMNS, VALUES = 50, 20
NAMES = [f"column_{j}" for j in range(COLUMNS)]
CHANNELS = [f"channel_{v}" for v in range(VALUES)]


@dataclass(frozen=True)
class Design:
    """`spread` is the range, over the columns, of a day's standard deviation in log odds."""

    days: int = 200
    every: Every = "day"  # An hour, a day or a week.
    rows: float = 1000  # On the last day, or in the last hour.
    spread: tuple[float, float] = (0.05, 0.25)
    has_heavy_tails: bool = False


@dataclass
class History:
    every: Every
    first: int  # The number of its first day or hour.
    rows: np.ndarray  # Days or hours by segment values.
    shares: np.ndarray  # The same, by columns.
    rng: np.random.Generator

    def counts(self) -> PeriodCounts:
        first, rows = self.first, self.rows
        gaps = self.rng.binomial(rows[:, :, None], self.shares)
        if self.every == "week":
            first = period_number(period_start(first, "day"), "week")
            rows, gaps = (own.reshape(-1, 7, *own.shape[1:]).sum(axis=1) for own in (rows, gaps))
        segment = SegmentCounts("channel", CHANNELS, rows, gaps)
        return PeriodCounts(self.every, first, NAMES, rows.sum(axis=1), gaps.sum(axis=1), [segment])


def history(design: Design, seed: int) -> History:
    """On the last day, column 0 is usually missing in 5% of the rows."""
    rng, in_a_day = np.random.default_rng(seed), 24 if design.every == "hour" else 1
    size, start = design.days * in_a_day, int(rng.integers(365))
    start -= start % 7 * (design.every == "week")  # The first day of 2024 was a Monday.
    first = period_number(datetime(2024, 1, 1), "day") + start
    age = np.arange(size) / in_a_day  # In days.
    days = period_starts(first + age.astype(int), "day").astype("datetime64[D]")
    is_weekend = ~np.is_busday(days)
    date = (days - days.astype("datetime64[M]")).astype(int)
    phase = 2 * np.pi * date / 30.4

    volume = np.where(is_weekend, rng.uniform(0.2, 1), 1) * (1 + 0.15 * np.sin(phase))
    volume *= np.where(date == 0, rng.uniform(1, 2), 1) * rng.uniform(1, 3) ** (age / 365)
    volume *= 1 + 0.6 * np.sin(2 * np.pi * age)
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
    odds += np.outer(age / 365, in_some(0.5, 0.5))
    odds += np.outer(np.sin(2 * np.pi * age), in_some(0.5, 0.4))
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
    return History(design.every, first * in_a_day, rows, expit(odds + noise) * has_gaps, rng)
