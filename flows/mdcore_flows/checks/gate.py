"""Running expectations through Great Expectations.

For a built-in check it only compares numbers that mdcore has computed with their limits. It sees a
table's rows only for a user's own suite.
"""

import html
import json
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from mdcore.backend import import_large
from mdcore_flows.prefect_settings import turn_off_telemetry

if TYPE_CHECKING:  # The job's options are slow to import, and gate_process.py needs none.
    from mdcore_flows.job.check_options import Severity

# Great Expectations keeps its current context in a global.
_one_at_a_time = threading.Lock()
_NO_CELL_VALUES = {"result_format": "BASIC", "partial_unexpected_count": 0}
_CLOCK_CALL = re.compile(r"\bnow\s*\(")
_CLOCK_WORD = re.compile(r"""['"](now|today)\\?['"]""")  # pandas reads these as timestamps.


@dataclass(frozen=True)
class Rule:
    """One condition to check, as a Great Expectations expectation with its arguments.

    `statement` says in words what must hold, and `finding` what is wrong if it does not. The
    expectation is tested on `values` if they are given, and otherwise on a table.
    """

    name: str
    statement: str
    expectation: str
    arguments: Mapping[str, Any] = field(default_factory=dict)
    finding: str = ""
    column: str | None = None
    severity: "Severity" = "fail"
    values: pl.Series | None = None
    # The suite's values for `$PARAMETER`.
    parameters: Mapping[str, Any] = field(default_factory=dict)
    reads_text_as_dates: bool = False

    @property
    def depends_on_clock(self) -> bool:
        """Whether its verdict can change while the table stays the same."""
        condition = str(self.arguments.get("row_condition", ""))
        return any(map(reads_clock, self.arguments.values())) or bool(_CLOCK_WORD.search(condition))


def reads_clock(argument: Any) -> bool:
    """Whether a suite's argument is a `$PARAMETER` expression that calls `now()`."""
    return isinstance(argument, Mapping) and bool(
        _CLOCK_CALL.search(str(argument.get("$PARAMETER", "")))
    )


@dataclass(frozen=True)
class Question:
    """The expectation and the data that are really run for a rule of a user's suite.

    They may differ from the rule's own, so that the result is the one that SQL would give.
    """

    expectation: str
    arguments: Mapping[str, Any]
    frame: pl.DataFrame


def between(
    name: str,
    statement: str,
    values: Sequence[float] | pl.Series,
    low: float | None,
    high: float | None,
    **rest: Any,
) -> Rule:
    """A rule that all `values` lie from `low` to `high`. None leaves that side open."""
    bounds = {"min_value": low, "max_value": high}
    measured = pl.Series(values, strict=False).cast(pl.Float64)
    return Rule(name, statement, "ExpectColumnValuesToBeBetween", bounds, values=measured, **rest)


@dataclass(frozen=True)
class Check:
    """The result of testing a rule.

    `observed` is the measured value, or the number of values that broke the expectation.
    """

    name: str
    column: str | None
    passed: bool
    severity: "Severity"
    message: str
    expectation: str
    observed: float | None

    @property
    def blocks(self) -> bool:
        return not self.passed and self.severity == "fail"


@contextmanager
def quiet_gx() -> Iterator[Any]:
    """Yield great_expectations to one thread at a time, with warnings and telemetry off."""
    turn_off_telemetry()
    with _one_at_a_time, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield import_large("great_expectations")


class Gate:
    """Tests rules, and keeps each one's latest result for Great Expectations' Data Docs page."""

    def __init__(self) -> None:
        self._results: dict[tuple[str, str, str], Any] = {}

    def validate(self, rules: Sequence[Rule], frame: pl.DataFrame | None = None) -> list[Check]:
        if not rules:
            return []
        # Plain names, since Great Expectations gives meaning to some characters in a name.
        labels = [
            re.sub(r"\W+", " ", f"{r.name} {r.column or ''} {n}") for n, r in enumerate(rules, 1)
        ]
        if frame is None:
            columns = [
                r.values.alias(label)
                for r, label in zip(rules, labels, strict=True)
                if r.values is not None
            ]
            longest = max(map(len, columns))
            frame = pl.DataFrame([s.extend_constant(None, longest - len(s)) for s in columns])
        with quiet_gx() as gx:
            expectations = [
                getattr(gx.expectations, rule.expectation)(
                    **rule.arguments,
                    **({} if rule.values is None else {"column": label}),
                    description=_escaped(rule.statement),
                    meta={"rule": number},
                )
                for number, (rule, label) in enumerate(zip(rules, labels, strict=True))
            ]
            batch = _gx_batch_maker(gx)(frame)
            suite = gx.ExpectationSuite("mdcore")
            suite.expectations = expectations  # Its constructor would drop a repeated one.
            results = batch.validate(suite, result_format=_NO_CELL_VALUES).results
        by_rule = {result.expectation_config.meta["rule"]: result for result in results}
        return [self._record(rule, by_rule[number]) for number, rule in enumerate(rules)]

    def ask(self, rules: Sequence[Rule], question_for: Callable[[Rule], Question]) -> list[Check]:
        """Test each rule by running its `Question`. One that raises counts as failed."""
        checks = []
        with quiet_gx() as gx:
            batch_of = _gx_batch_maker(gx)
            for rule in rules:
                try:
                    question = question_for(rule)
                    expectation = getattr(gx.expectations, question.expectation)(
                        **question.arguments
                    )
                    batch = batch_of(question.frame)
                    result = batch.validate(expectation, result_format=_NO_CELL_VALUES)
                    passed, found = result.success, _as_plain_json(result.result)
                except Exception:  # Great Expectations, pandas and Polars each raise their own.
                    passed, found = False, {}
                # A new result leaves out any error's own words, which could quote a cell.
                result = gx.core.ExpectationValidationResult(success=passed, result=found)
                own = getattr(gx.expectations, rule.expectation)(**rule.arguments)
                own.description = _escaped(rule.statement)
                result.expectation_config = own.configuration
                checks.append(self._record(rule, result))
        return checks

    def _record(self, rule: Rule, result: Any) -> Check:
        arguments = repr(rule.arguments) if rule.values is None else ""
        self._results[rule.name, rule.statement, arguments] = result
        check = _as_check(rule, result)
        if "unexpected_percent" not in result.result:  # The Data Docs fail on a count without it.
            result.result.pop("unexpected_count", None)
        return check

    def write_data_docs(self, path: Path, run_id: str) -> None:
        with quiet_gx() as gx:
            from great_expectations.render.renderer.page_renderer import (
                ValidationResultsPageRenderer,
            )

            results = list(self._results.values())
            passed = sum(bool(result.success) for result in results)
            counts = {
                "evaluated_expectations": len(results),
                "successful_expectations": passed,
                "unsuccessful_expectations": len(results) - passed,
                "success_percent": 100 * passed / len(results),
            }
            meta = {
                "run_id": gx.RunIdentifier(run_id),
                "great_expectations_version": gx.__version__,
            }
            whole = gx.core.ExpectationSuiteValidationResult(
                passed == len(results), results, "mdcore", statistics=counts, meta=meta
            )
            renderer: Any = ValidationResultsPageRenderer
            path.write_text(_page_view().render(renderer().render(whole)), "utf-8")


def prepare_gx() -> None:
    """Do now what Great Expectations would do slowly for the first check."""
    Gate().validate([between("start", "One is one", [1], 1, 1)])


@cache
def _page_view() -> Any:
    """One serves all runs, since each would compile its templates again."""
    from great_expectations.render.view.view import DefaultJinjaPageView

    view: Any = DefaultJinjaPageView
    return view()


def _as_plain_json(found: Any) -> Any:
    """Convert NumPy's values to Python's, since the Data Docs cannot show them."""

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return json.loads(json.dumps(found, default=plain, skipkeys=True))


def _escaped(text: str) -> str:
    """Escape a description, which the Data Docs would read as a template, Markdown and HTML."""
    return re.sub(r"[^\w ,.%()-]", lambda found: f"&#{ord(found[0])};", html.unescape(text))


def _gx_batch_maker(gx: Any) -> Callable[[pl.DataFrame], Any]:
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("mdcore").add_dataframe_asset("run")
    definition = asset.add_batch_definition_whole_dataframe("all")
    return lambda frame: definition.get_batch({"dataframe": frame.to_pandas()})


def _as_check(rule: Rule, result: Any) -> Check:
    observed = result.result.get("unexpected_count")
    finding = rule.finding or f"Not met: {rule.statement}"
    if rule.values is not None and len(rule.values) == 1 and rule.name != "fills_valid":
        observed = rule.values[0]
    elif observed and not rule.finding:
        finding += f"; {observed:,} values break it"
    # The test itself raised. Its error is not shown, as it could quote a cell.
    if not (result.success or result.result):
        finding = f"{rule.statement}, which cannot be tested. Check its column and its arguments"
    return Check(
        name=rule.name,
        column=rule.column,
        passed=bool(result.success),
        severity=rule.severity,
        message=f"{rule.statement if result.success else finding}.",
        expectation=result.expectation_config.type,
        observed=None if observed is None else float(observed),
    )
