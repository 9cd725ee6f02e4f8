"""The job's `checks`. The command line imports this, so it imports nothing heavy."""

import re
from datetime import timedelta
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BeforeValidator, Field, field_validator

from mdcore.backend import Names, OneOrMore, Options

Severity = Literal["warn", "fail"]
Kind = Literal["any", "number", "integer", "text", "boolean", "date", "timestamp"]
Share = Annotated[float, Field(ge=0, le=1)]
EVERY_COLUMN = "*"
_T = TypeVar("_T")
_MINUTES_IN = {"m": 1, "h": 60, "d": 1440, "w": 10_080}
_DURATION = re.compile(r"([0-9]{1,6}(?:\.[0-9]+)?) ?[mhdw]")


class Limit(Options, Generic[_T]):
    """A check's value. By itself, it stands for the long form with the severity fail."""

    value: _T = Field(description="What must hold.")
    severity: Severity = Field("fail", description="fail stops the publication; warn reports.")

    short_key = "value"


def _by_column(given: Any) -> Any:
    """Read a single limit, given without a column's name, as the limit for every column."""
    is_long_form = isinstance(given, dict) and given.get("severity") in ("warn", "fail")
    return {EVERY_COLUMN: given} if is_long_form or isinstance(given, int | float) else given


_BY_COLUMN = BeforeValidator(_by_column, dict[str, Limit[float]] | Limit[float])


def _names_as_any_kind(given: Any) -> Any:
    return dict.fromkeys(given, "any") if isinstance(given, list) else given


class SuiteOptions(Options):
    """A Great Expectations suite of your own."""

    path: str = Field(description="A JSON file.")
    stage: Literal["source", "completed"] = Field(
        "source", description="Run it on the source, or on each completed table."
    )
    severity: Severity = Field("fail", description="For its critical expectations; others warn.")

    short_key = "path"


Reaction = Literal["fail", "warn", "off"]


class DriftOptions(Options):
    """What to do when a run differs from the job's history. One word sets them all."""

    missing_share: Reaction = Field("fail", description="A column's missing share jumps.")
    row_count: Reaction = Field("fail", description="The row count collapses.")
    pattern: Reaction = Field("warn", description="A new pattern of gaps appears.")
    disguised: Reaction = Field(
        "warn", description="A new value appears that may mean missing, such as -999."
    )
    dependence: Reaction = Field("warn", description="Gaps start to depend on another column.")


def _one_reaction_for_all(given: Any) -> Any:
    return dict.fromkeys(DriftOptions.model_fields, given) if isinstance(given, str) else given


class BrokenRuleOptions(Options):
    """What to do when observed rows break a declared rule. One word sets the `severity`."""

    value: Share = Field(
        0, description="The largest share that may break a rule, of the rows that observe it."
    )
    severity: Reaction = Field("fail", description="fail stops the publication; warn reports.")

    short_key = "value"


def _word_as_severity(given: Any) -> Any:
    if isinstance(given, bool):  # Other YAML readers take `off` for false.
        given = "fail" if given else "off"
    return {"severity": given} if isinstance(given, str) else given


class PeriodOptions(Options):
    """Watch the gaps and the row count of each period. One word sets the `severity`."""

    time: Names = Field(
        [],
        description="The column that says when a row happened, or its parts, as [year, month]. "
        "Default: `structure.time`, or a learned one.",
    )
    every: Literal["hour", "day", "week", "month"] | None = Field(
        None, description="Default: the shortest of day, week and month that mostly have rows."
    )
    segments: Names = Field(
        [], description="Columns whose values are watched one by one, and named in alerts."
    )
    ignore: Names = Field([], description="Columns whose gaps are not watched.")
    severity: Reaction = Field("fail", description="fail stops the publication; warn reports.")


class FreshnessOptions(Options):
    """How old the newest row may be."""

    column: str = Field(description="Says when a row arrived. A time without a zone is in UTC.")
    within: str = Field(description="Such as 90m, 26h, 2d or 1w.")
    severity: Severity = Field("fail", description="fail stops the publication; warn reports.")

    @field_validator("within")
    @classmethod
    def _is_a_duration(cls, given: str) -> str:
        if not ((found := _DURATION.fullmatch(given)) and float(found[1])):
            raise ValueError("write a number and its unit, as 90m, 26h, 2d or 1w.")
        return given

    @property
    def longest_age(self) -> timedelta:
        return timedelta(minutes=float(self.within[:-1]) * _MINUTES_IN[self.within[-1]])


class CheckOptions(Options):
    """Each value has the long form `{value: 0.2, severity: warn}`."""

    columns: Annotated[
        dict[str, Limit[Kind]],
        BeforeValidator(_names_as_any_kind, dict[str, Limit[Kind]] | list[str]),
    ] = Field({}, description="Columns that the source must have: a list, or each with its kind.")
    min_rows: Limit[int] | None = Field(None, description="The fewest rows in the source.")
    max_rows: Limit[int] | None = Field(None, description="The most rows in the source.")
    max_missing: Annotated[dict[str, Limit[Share]], _BY_COLUMN] = Field(
        {}, description="The largest share missing in the source: by column, or one for all."
    )
    rules: Annotated[
        BrokenRuleOptions, BeforeValidator(_word_as_severity, BrokenRuleOptions | Reaction)
    ] = Field(
        default_factory=lambda: BrokenRuleOptions(severity="warn"),
        description="Observed rows that break one of `structure.rules`: fail, warn or off. "
        "Default: warn.",
    )
    converged: Limit[bool] = Field(
        default_factory=lambda: Limit[bool](value=True, severity="warn"),
        description="The method must have converged. Default: true, as a warning.",
    )
    min_quality: Annotated[dict[str, Limit[float]], _BY_COLUMN] = Field(
        {}, description="The lowest trial quality: by column, or one for all."
    )
    max_fmi: Annotated[dict[str, Limit[Share]], _BY_COLUMN] = Field(
        {}, description="The largest fraction of missing information: by term, or one for all."
    )
    suites: OneOrMore[SuiteOptions] = Field(
        [], description="Great Expectations suites of your own."
    )
    drift: Annotated[
        DriftOptions, BeforeValidator(_one_reaction_for_all, DriftOptions | Reaction)
    ] = Field(default_factory=DriftOptions, description="Changes from history.")
    periods: Annotated[
        PeriodOptions | None, BeforeValidator(_word_as_severity, PeriodOptions | Reaction | None)
    ] = Field(
        None,
        description="Gaps and row counts by period. Default: those of a learned time, at warn.",
    )
    freshness: FreshnessOptions | None = Field(None, description="The age of the newest row.")
