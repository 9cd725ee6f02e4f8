"""False alarms and detections of the watch by period, beside a three-sigma rule.

Each night is the last day of a history of its own, so the nights are independent.

    python benchmarks/watching.py [NIGHTS]
"""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from simulated_histories import CHANNELS, NAMES, VALUES, Design, History, history

from mdcore.watching.period_counts import PeriodCounts
from mdcore.watching.periods import period_start
from mdcore.watching.watch import find_incidents

# mdcore's; three sigma by column; and by segment too. NaN where a rule names no segment.
Verdicts = tuple[bool, float, bool]
_DAYS_OF_THE_RULE = 14


def open_findings(counts: PeriodCounts) -> list:
    now = period_start(counts.newest + 1, counts.every)
    return [finding for finding in find_incidents(counts, now) if finding.status == "open"]


def sigmas(values: np.ndarray) -> np.ndarray:
    """How far the last day lies above the mean of the 14 before it."""
    before = np.ma.masked_invalid(values[-_DAYS_OF_THE_RULE - 1 : -1])
    found = (values[-1] - before.mean(axis=0)) / (before.std(axis=0, ddof=1) + 1e-12)
    return np.nan_to_num(np.ma.filled(found, 0))


def three_sigma(counts: PeriodCounts) -> tuple[np.ndarray, np.ndarray]:
    """By column, and by segment value and column. Like mdcore's, it looks only for rises."""
    segment = counts.segments[0]
    with np.errstate(invalid="ignore"):
        by_value = segment.gaps / segment.rows[:, :, None]
        return sigmas(counts.gaps / counts.rows[:, None]), sigmas(by_value)


def quiet_night(made: History) -> Verdicts:
    counts = made.counts()
    by_column, by_value = three_sigma(counts)
    # Like mdcore, the rule takes the newest period's rows as unfinished.
    alarm = (by_column > 3).any() or sigmas(1.0 * counts.rows[:-1, None])[0] < -3
    return bool(open_findings(counts)), alarm, alarm or (by_value > 3).any()


def rise_everywhere(made: History, share: float = 0.15) -> Verdicts:
    """A fault empties further cells at random. The day keeps its own noise."""
    made.shares[-1, :, 0] += (1 - made.shares[-1, :, 0]) * (share - 0.05) / 0.95
    counts = made.counts()
    by_column, by_value = three_sigma(counts)
    found = any(NAMES[0] in finding.columns for finding in open_findings(counts))
    return found, by_column[0] > 3, by_column[0] > 3 or (by_value[:, 0] > 3).any()


def segment_blamed_wrongly(made: History) -> Verdicts:
    made.shares[-1, :, 0] += (1 - made.shares[-1, :, 0]) * 0.1 / 0.95
    counts = made.counts()
    found = any(NAMES[0] in f.columns and f.segment for f in open_findings(counts))
    return found, np.nan, np.count_nonzero(three_sigma(counts)[1][:, 0] > 3) == 1


def rise_in_one_segment(made: History, share: float) -> Verdicts:
    """Success is to name that value and no other. The rule names the one that stands out most."""
    value = int(made.rng.integers(VALUES))
    made.shares[-1, value, 0] = share
    counts = made.counts()
    by_value = three_sigma(counts)[1][:, 0]
    named = [f.segment_values for f in open_findings(counts) if NAMES[0] in f.columns]
    return (CHANNELS[value],) in named, np.nan, by_value.argmax() == value and by_value.max() > 3


def third_day_of_an_outage(made: History) -> Verdicts:
    made.shares[-3:, :, 0] = 1
    counts = made.counts()
    by_column, by_value = three_sigma(counts)
    start = period_start(counts.newest - 2, "day")
    found = any(NAMES[0] in f.columns and f.since == start for f in open_findings(counts))
    return found, by_column[0] > 3, by_column[0] > 3 or (by_value[:, 0] > 3).any()


def rise_after_an_outage(made: History) -> Verdicts:
    made.shares[-15:-5, :, 0] = 1
    return rise_everywhere(made)


USUAL = Design()
CASES: list[tuple[str, Design, Callable[[History], Verdicts]]] = [
    ("quiet nights that alarm", USUAL, quiet_night),
    ("  with 100 rows a day", Design(rows=100), quiet_night),
    ("  with 1,000,000 rows a day", Design(rows=1e6), quiet_night),
    ("  with 30 days of history", Design(days=30), quiet_night),
    ("  with 400 days of history", Design(days=400), quiet_night),
    ("  with twice the spread", Design(spread=(0.1, 0.5)), quiet_night),
    ("  with heavy tails (t, 4 degrees)", Design(has_heavy_tails=True), quiet_night),
    ("quiet weeks that alarm", Design(days=700, every="week"), quiet_night),
    ("quiet hours that alarm", Design(days=28, every="hour"), quiet_night),
    ("5% to 15%, caught that day", USUAL, rise_everywhere),
    ("  with 30 days of history", Design(days=30), rise_everywhere),
    ("  with twice the spread", Design(spread=(0.1, 0.5)), rise_everywhere),
    ("  four days after a ten-day outage", USUAL, rise_after_an_outage),
    ("  wrongly laid on one segment", USUAL, segment_blamed_wrongly),
    ("5% to 10%, caught that day", USUAL, partial(rise_everywhere, share=0.1)),
    ("an outage, still reported on its third day", USUAL, third_day_of_an_outage),
    ("one segment at 100%, named that day", USUAL, partial(rise_in_one_segment, share=1.0)),
    ("one segment at 64%, named that day", USUAL, partial(rise_in_one_segment, share=0.64)),
    ("one segment at 30%, named that day", USUAL, partial(rise_in_one_segment, share=0.3)),
    ("quiet nights that alarm, with 14 days of history", Design(days=14), quiet_night),
]
HEADLINES = ("quiet nights that alarm", "5% to 15%, caught that day")


def night(case: int, number: int) -> Verdicts:
    _, design, judge = CASES[case]
    return judge(history(design, 700_000_000 + 1_000_000 * case + number))


def main(nights: int) -> None:
    print("| | nights | mdcore | 3σ by column | 3σ by column and segment |\n|---|--:|--:|--:|--:|")
    with ProcessPoolExecutor() as pool:
        for case, (label, _, _) in enumerate(CASES):
            count = nights * (4 if label in HEADLINES else 1)
            rates = np.mean(
                list(pool.map(partial(night, case), range(count), chunksize=10)), axis=0
            )
            cells = " | ".join("" if np.isnan(rate) else f"{rate:.1%}" for rate in rates)
            print(f"| {label} | {count:,} | {cells} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
