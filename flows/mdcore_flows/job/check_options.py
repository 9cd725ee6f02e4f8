"""The job's `checks`. The command line imports this, so it imports nothing heavy."""

from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BeforeValidator, Field

from mdcore.backend import OneOrMore, Options

Severity = Literal["warn", "fail"]
Kind = Literal["any", "number", "integer", "text", "boolean", "date", "timestamp"]
Share = Annotated[float, Field(ge=0, le=1)]
EVERY_COLUMN = "*"
_T = TypeVar("_T")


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
    disguised: Reaction = Field("warn", description="A new disguised gap appears.")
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
