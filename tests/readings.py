"""A small table of series, for the tests of what a report shows."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from tests.samples import with_gaps


def readings(days=150):
    """Two stations' daily levels, shuffled. A fifth of the levels are missing."""
    rng = np.random.default_rng(0)
    dates = [date(2025, 1, 1) + timedelta(day) for day in range(days)]
    frame = pl.DataFrame(
        {
            "station": np.repeat(["east", "west"], days),
            "day": dates * 2,
            "level": (rng.normal(size=(2, days)).cumsum(axis=1) + np.c_[[500, 700]]).ravel(),
            "wind": rng.normal(30, 5, 2 * days),
        }
    )
    return with_gaps(frame, ["level"], 0.2, rng)[rng.permutation(frame.height)]
