"""Hours, days, weeks and months in UTC. Each is known by its number, counted from 1970."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mdcore.numeric.arrays import Ints

Every = Literal["hour", "day", "week", "month"]
Moments = NDArray[np.datetime64]
_MONDAY_BEFORE_1970 = 3  # In days.


@dataclass(frozen=True)
class Lengths:
    """Each is a number of periods."""

    history: int  # How far back a table is watched.
    baseline: int  # How many of the latest periods set what is usual.
    cycle: int  # So many neighbouring periods hold one of each kind, as a week's days do.


LENGTHS: dict[Every, Lengths] = {
    "hour": Lengths(8 * 168, 168, 24),
    "day": Lengths(400, 28, 7),
    "week": Lengths(156, 12, 4),
    "month": Lengths(72, 12, 3),
}
FEWEST_BEFORE = 7  # A period is judged only if so many came before it.


def period_numbers(moments: Moments, every: Every) -> Ints:
    if every == "week":
        return (period_numbers(moments, "day") + _MONDAY_BEFORE_1970) // 7
    return moments.astype(_unit(every)).astype(np.int64)


def period_number(moment: datetime, every: Every) -> int:
    return int(period_numbers(np.array([moment], "datetime64[s]"), every)[0])


def period_starts(numbers: Ints, every: Every) -> Moments:
    if every == "week":
        return period_starts(7 * numbers - _MONDAY_BEFORE_1970, "day")
    return numbers.astype(_unit(every)).astype("datetime64[s]")


def period_start(number: int, every: Every) -> datetime:
    start: datetime = period_starts(np.array([number]), every)[0].item()
    return start


def _unit(every: Every) -> np.dtype[Any]:
    return np.dtype({"hour": "datetime64[h]", "day": "datetime64[D]"}.get(every, "datetime64[M]"))


def period_in_words(start: datetime, every: Every, this_year: int) -> str:
    if every == "month":
        return f"{start:%B} {start.year}"
    day = f"{start.day} {start:%B}" + f" {start.year}" * (start.year != this_year)
    return {"hour": f"{start:%H:%M} on {day}", "week": f"the week of {day}"}.get(every, day)
