"""Which earlier runs fell on days like this one's, such as other Saturdays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from mdcore_flows.past_runs.baseline import Verdict

_COMPARED = 3
_LONGEST_DIP = timedelta(4)
_CALENDARS: tuple[Callable[[date], object], ...] = (
    date.weekday,
    lambda day: day.day,
    lambda day: (day + timedelta(1)).day,  # The same for the last days of all months.
)


@dataclass(frozen=True)
class LikeDays:
    same_weekday: list[Verdict]  # Good runs only.
    # For the weekday and for the day of the month: the last runs on such days, good or not. None
    # stands for one whose problem lasted, and so had nothing to do with the calendar.
    latest: list[list[Verdict | None]]

    @property
    def runs(self) -> list[Verdict]:
        return [run for group in self.latest for run in group if run]


def like_days(
    today: date, past: Sequence[Verdict], good: Sequence[Verdict], days: Mapping[str, date]
) -> LikeDays:
    """`days` has the day that each run stands for. Of several runs for one day, the last counts."""
    by_day = {days[run.run_id]: run for run in reversed(past) if days[run.run_id] < today}
    good_days = [day for day, run in by_day.items() if not run.has_problem]

    def if_passing(day: date) -> Verdict | None:
        has_passed = any(day <= later <= day + _LONGEST_DIP for later in good_days)
        return by_day[day] if has_passed else None

    alike = [
        sorted((day for day in by_day if kind(day) == kind(today)), reverse=True)
        for kind in _CALENDARS
    ]
    return LikeDays(
        [by_day[day] for day in alike[0] if by_day[day] in good],
        [[if_passing(day) for day in own[:_COMPARED]] for own in alike if own],
    )
