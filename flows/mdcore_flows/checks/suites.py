"""A Great Expectations suite that the user already has."""

import ast
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from mdcore.errors import InputError
from mdcore_flows.checks.gate import Check, Gate, Rule, quiet_gx
from mdcore_flows.checks.options import SuiteOptions
from mdcore_flows.job_file import read_text

_COLUMN_KEYS = ("column", "column_A", "column_B")
_COMPARISON = (
    *(ast.Expression, ast.BoolOp, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Name, ast.Constant),
    *(ast.List, ast.Tuple, ast.Load, ast.boolop, ast.cmpop, ast.unaryop, ast.BitAnd, ast.BitOr),
)


def load_suite(options: SuiteOptions) -> list[Rule]:
    """Takes the JSON of Great Expectations 1, and of 0.18."""
    path = Path(options.path)
    try:
        entries = json.loads(read_text(path))["expectations"]
        rules = [_rule(entry, options, path.stem) for entry in entries]
    except json.JSONDecodeError as error:
        raise InputError(
            f"Line {error.lineno} of {path.name} is not valid JSON: {error.msg}. Correct it."
        ) from None
    except (KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path.name} is no suite. It needs `expectations`, each with `type` and `kwargs`."
        ) from None
    with quiet_gx() as gx:
        for rule in rules:
            try:
                getattr(gx.expectations, rule.expectation)(**rule.arguments)
            except Exception as error:  # Its own errors, and pydantic's.
                detail = " ".join(str(error).split())[:200]
                raise InputError(
                    f"{path.name} cannot be used ({rule.statement}): {detail}. "
                    f"Correct or remove it."
                ) from None
    return rules


def _rule(entry: Mapping[str, Any], options: SuiteOptions, suite: str) -> Rule:
    kind = entry.get("type") or entry["expectation_type"]
    ours = ("batch_id", "result_format", "catch_exceptions", "include_config")
    arguments = {key: value for key, value in entry["kwargs"].items() if key not in ours}
    _require_plain(arguments.get("row_condition"), arguments.get("condition_parser"), suite)
    words = kind.removeprefix("expect_").replace("_", " ")
    column = arguments.get("column")
    limits = [
        f"{k} {v}" for k, v in arguments.items() if isinstance(v, int | float) and k != "column"
    ]
    words += f", for {column}" * bool(column) + f" ({', '.join(limits)})" * bool(limits)
    return Rule(
        name=f"suite_{options.stage}_{kind}",
        statement=f"The suite {suite} expects {words}",
        expectation=kind.title().replace("_", "").replace("Kl", "KL"),
        arguments=arguments,
        column=column,
        severity=options.severity if entry.get("severity", "critical") == "critical" else "warn",
    )


def _require_plain(condition: Any, parser: str | None, suite: str) -> None:
    """pandas would run a function that a row condition calls."""
    if isinstance(condition, Mapping):
        _require_plain(condition.get("pass_through_filter"), None, suite)
        for inner in condition.get("conditions", ()):
            _require_plain(inner, None, suite)
    elif isinstance(condition, str) and not (parser or "").startswith("great_expectations"):
        try:
            nodes = list(ast.walk(ast.parse(re.sub(r"`[\w .-]*`", "name", condition), mode="eval")))
        except SyntaxError:
            nodes = [ast.Pass()]
        if not all(isinstance(node, _COMPARISON) for node in nodes):
            raise InputError(f"A row condition in {suite} is more than comparisons. Simplify it.")


def run_suite(
    gate: Gate,
    rules: Sequence[Rule],
    names: Sequence[str],
    read: Callable[[Sequence[str]], pl.DataFrame],
) -> Iterator[Check]:
    """Each expectation sees every row, of only the columns that it needs."""
    by_columns: dict[tuple[str, ...], list[Rule]] = {}
    for rule in rules:
        by_columns.setdefault(_needed(rule, names), []).append(rule)
    for needed, own in by_columns.items():
        frame = read(needed) if needed else pl.DataFrame(schema=dict.fromkeys(names, pl.Null))
        plain = [
            s.alias("").cast(pl.Float64).alias(s.name) if s.dtype.is_decimal() else s for s in frame
        ]
        yield from gate.validate(own, pl.DataFrame(plain))


def _needed(rule: Rule, names: Sequence[str]) -> tuple[str, ...]:
    arguments = rule.arguments
    if (
        rule.expectation.startswith("ExpectTableColumn")
        or rule.expectation == "ExpectColumnToExist"
    ):
        return ()
    named = [*(arguments.get(key) for key in _COLUMN_KEYS), *arguments.get("column_list", ())]
    condition = json.dumps(arguments.get("row_condition", ""), ensure_ascii=False)
    return tuple(name for name in names if name in named or name in condition) or (names[0],)
