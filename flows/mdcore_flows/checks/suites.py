"""A Great Expectations suite that the user already has."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from mdcore import InputError
from mdcore_connectors.columns import Column
from mdcore_flows.checks.gate import Check, Gate, Question, Rule, quiet_gx, reads_clock
from mdcore_flows.checks.own_suite import conditions
from mdcore_flows.checks.own_suite.questions import Origin, question_for
from mdcore_flows.job.check_options import SuiteOptions
from mdcore_flows.job.job_file import read_text

_COLUMN_KEYS = ("column", "column_A", "column_B")
_COLUMN_LIST_KEYS = ("column_list", "column_set")
# How a result is reported is mdcore's choice. The last three are options of 0.18.
_IGNORED_KEYS = (
    *("batch_id", "result_format", "catch_exceptions", "include_config", "meta"),
    *("output_strftime_format", "allow_cross_type_comparisons", "parse_strings_as_datetimes"),
)
_RENAMED = {
    "expect_multicolumn_values_to_be_unique": (
        "expect_select_column_values_to_be_unique_within_record"
    ),
}
_PARAMETER = "$PARAMETER"


def load_suite(options: SuiteOptions) -> list[Rule]:
    """Read a suite's JSON file, as Great Expectations 1 or 0.18 saves it, into rules."""
    path = Path(options.path)
    try:
        suite = json.loads(read_text(path))
        parameters = suite.get("suite_parameters") or suite.get("evaluation_parameters") or {}
        rules = [_rule(entry, options, path.stem, parameters) for entry in suite["expectations"]]
    except json.JSONDecodeError as error:
        raise InputError(
            f"Line {error.lineno} of {path.name} is not valid JSON: {error.msg}. Correct it."
        ) from None
    except (KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{path.name} is no suite. It needs `expectations`, each with `type` and `kwargs`."
        ) from None
    return [_validated(rule, path) for rule in rules]


def _rule(
    entry: Mapping[str, Any], options: SuiteOptions, suite: str, parameters: Mapping[str, Any]
) -> Rule:
    kind = entry.get("type") or entry["expectation_type"]
    given = entry["kwargs"]
    arguments = {key: value for key, value in given.items() if key not in _IGNORED_KEYS}
    words = kind.removeprefix("expect_").replace("_", " ")
    column = arguments.get("column")
    limits = [
        f"{k} {v}" for k, v in arguments.items() if isinstance(v, int | float) and k != "column"
    ]
    words += f", for {column}" * bool(column) + f" ({', '.join(limits)})" * bool(limits)
    return Rule(
        name=f"suite_{options.stage}_{kind}",
        statement=f"The suite {suite} expects {words}",
        expectation=_RENAMED.get(kind, kind).title().replace("_", "").replace("Kl", "KL"),
        arguments=arguments,
        column=column,
        severity=options.severity if entry.get("severity", "critical") == "critical" else "warn",
        parameters=dict(parameters),
        reads_text_as_dates=bool(given.get("parse_strings_as_datetimes")),
    )


def _validated(rule: Rule, path: Path) -> Rule:
    """The rule with its row condition in one standard form. Raises if the rule is invalid."""
    # 0.18 saves an option that is not set as null, which version 1 may refuse.
    unset = {"mostly", "strict_min", "strict_max", "row_condition", "condition_parser"}
    arguments = {k: v for k, v in rule.arguments.items() if not (k in unset and v in (None, ""))}
    with quiet_gx() as gx:
        try:
            built = getattr(gx.expectations, rule.expectation)(**arguments)
        except Exception as error:  # Its own errors, and pydantic's.
            detail = " ".join(str(error).split())[:200]
            raise InputError(
                f"{path.name} cannot be used ({rule.statement}): {detail}. Correct or remove it."
            ) from None
    arguments.pop("condition_parser", None)
    if "row_condition" in arguments:
        arguments["row_condition"] = json.loads(built.row_condition.json())
        if not conditions.only_compares(arguments["row_condition"]):
            raise InputError(
                f"A row condition in {path.stem} is more than comparisons. Simplify it."
            )
    return replace(rule, arguments=arguments)


def origin_of(columns: Sequence[Column], source_backend: str, stored_backend: str) -> Origin:
    """Describe the source for a suite, given the snapshot's `columns`. A file's backend is ""."""
    # Only a copy within these databases is sure to keep each declared type.
    keeps_types = source_backend == stored_backend and source_backend in ("postgresql", "duckdb")
    return Origin(
        source_backend,
        {c.name: c.sql_type for c in columns if keeps_types and not c.as_text},
        [c.name for c in columns if c.form == "number"],
    )


def run_suite(
    gate: Gate,
    rules: Sequence[Rule],
    names: Sequence[str],
    read: Callable[[Sequence[str]], pl.DataFrame],
    origin: Origin | None = None,
) -> Iterator[Check]:
    """Test a suite's rules on every row. To save memory, each reads only the columns it needs."""
    origin = origin or Origin()
    by_columns: dict[tuple[str, ...], list[Rule]] = {}
    for rule in rules:
        needed = _needed(rule, names, _name_resolver(rule, names, origin))
        by_columns.setdefault(needed, []).append(rule)
    for needed, own in by_columns.items():
        cells = _series_by_name(read(needed), origin) if needed else {}
        yield from gate.ask(own, partial(_question, cells, names, origin))


def _name_resolver(rule: Rule, names: Sequence[str], origin: Origin) -> Callable[[str], str]:
    """A function from a column's name in the suite to its name in the table.

    The two may differ in letter case, where the warehouse would ignore that.
    """
    ignores_case = _is_about_names(rule) if origin.backend == "postgresql" else bool(origin.backend)
    known, spellings = set(names), {name.casefold(): name for name in names if ignores_case}
    return lambda name: name if name in known else spellings.get(name.casefold(), name)


def _is_about_names(rule: Rule) -> bool:
    return rule.expectation.startswith(("ExpectTableColumn", "ExpectColumnToExist"))


def _named(arguments: Mapping[str, Any]) -> list[str]:
    listed = arguments.get("column_list")
    named = [*map(arguments.get, _COLUMN_KEYS), *(listed if isinstance(listed, list) else ())]
    return [name for name in named if isinstance(name, str)]


def _needed(rule: Rule, names: Sequence[str], spelled: Callable[[str], str]) -> tuple[str, ...]:
    if _is_about_names(rule):
        return ()
    named = _named(rule.arguments)
    if condition := rule.arguments.get("row_condition"):
        named += conditions.columns_in(condition, names)
    wanted = set(map(spelled, named))
    return tuple(name for name in names if name in wanted) or (names[0],)


def _series_by_name(frame: pl.DataFrame, origin: Origin) -> dict[str, pl.Series]:
    cells = {series.name: series.alias("") for series in frame}
    for name in cells.keys() & set(origin.wide_numbers):
        numbers = [None if text is None else Decimal(text) for text in cells[name]]
        numbers = [None if n is None or n.is_nan() else n for n in numbers]
        cells[name] = pl.Series(numbers, dtype=pl.Object)
    return cells


def _question(
    cells: Mapping[str, pl.Series], names: Sequence[str], origin: Origin, rule: Rule
) -> Question:
    spelled = _name_resolver(rule, names, origin)
    arguments = {key: _evaluated(value, rule.parameters) for key, value in rule.arguments.items()}
    condition = arguments.pop("row_condition", None)
    for key in arguments.keys() & set(_COLUMN_KEYS):
        arguments[key] = spelled(arguments[key])
    for key in arguments.keys() & set(_COLUMN_LIST_KEYS):
        arguments[key] = arguments[key] and [spelled(name) for name in arguments[key]]
    if _is_about_names(rule):
        headers = pl.DataFrame(schema=dict.fromkeys(names, pl.Null))
        return Question(rule.expectation, arguments, headers)
    chosen = {name: cells[name] for name in _named(arguments)} or cells
    if condition:
        kept = conditions.rows_kept(condition, [*cells], lambda name: cells[spelled(name)])
        chosen = {name: own.filter(kept) for name, own in chosen.items()}
    if rule.reads_text_as_dates:
        chosen = {name: _as_dates(own) for name, own in chosen.items()}
    if (column := chosen.get(arguments.get("column", ""))) is not None:
        arguments |= _zoned_now_bounds(rule, arguments, column.dtype)
    return question_for(rule.expectation, arguments, chosen, origin)


def _evaluated(value: Any, parameters: Mapping[str, Any]) -> Any:
    """An argument's value, which a suite may give as `{"$PARAMETER": "now() - timedelta(1)"}`."""
    from great_expectations.core.suite_parameters import build_suite_parameters

    if not (isinstance(value, dict) and _PARAMETER in value):
        return value
    return build_suite_parameters({"it": dict(value)}, dict(parameters))[0]["it"]


def _zoned_now_bounds(
    rule: Rule, arguments: Mapping[str, Any], dtype: pl.DataType
) -> dict[str, Any]:
    """The bounds that use `now()`, with this machine's time zone added if the column has a zone."""
    if not getattr(dtype, "time_zone", None):
        return {}
    return {
        key: datetime.fromisoformat(arguments[key]).astimezone()
        for key in ("min_value", "max_value")
        if reads_clock(rule.arguments.get(key))
    }


def _as_dates(cells: pl.Series) -> pl.Series:
    from great_expectations.expectations.metrics.util import parse_value_set

    if cells.dtype != pl.String:
        return cells
    texts = cells.drop_nulls().unique().to_list()
    moments = dict(zip(texts, parse_value_set(texts), strict=True))
    return pl.Series([moments.get(text) for text in cells])
