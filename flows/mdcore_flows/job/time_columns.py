"""The columns that `checks.periods` and `checks.freshness` name, checked before any row is read."""

from collections.abc import Collection, Sequence

from mdcore import Event
from mdcore.backend import listed, require_columns
from mdcore_flows.job.check_options import CheckOptions, PeriodOptions


def checks_of_present_columns(
    checks: CheckOptions, names: Collection[str], excuses_all: bool
) -> CheckOptions:
    """Without what names an absent column that is excused. Raises for any other absent one."""

    def present(named: Sequence[str], where: str) -> list[str]:
        needed = [name for name in named if not (excuses_all or name in checks.columns)]
        require_columns(needed, names, f"`checks.{where}`")
        return [name for name in named if name in names]

    periods, freshness = checks.periods, checks.freshness
    if periods and present(periods.time, "periods.time") != periods.time:
        # The table is then watched like one of a job without `periods`.
        periods = PeriodOptions(severity="off") if periods.severity == "off" else None
    if periods:
        lists = {
            key: present(getattr(periods, key), f"periods.{key}") for key in ("segments", "ignore")
        }
        periods = periods.model_copy(update=lists)
    if freshness and not present([freshness.column], "freshness.column"):
        freshness = None
    return checks.model_copy(update={"periods": periods, "freshness": freshness})


def dropped_checks(given: CheckOptions, names: Collection[str]) -> list[Event]:
    """A misspelt name would otherwise turn a check off for every table, without a word."""
    periods, freshness = given.periods or PeriodOptions(), given.freshness
    effects = {
        "periods.time": (periods.time, "it is watched only by a time of mdcore's choice, at warn"),
        "periods.segments": (periods.segments, "that segment is not watched"),
        "freshness.column": ([freshness.column] if freshness else [], "its age is not checked"),
    }
    return [
        Event(
            "check_dropped",
            f"The table lacks {listed(absent)}, which `checks.{key}` names, so {effect}. Correct "
            "the name, or give the table a job of its own.",
            severity="warning",
        )
        for key, (named, effect) in effects.items()
        if (absent := [name for name in named if name not in names])
    ]
