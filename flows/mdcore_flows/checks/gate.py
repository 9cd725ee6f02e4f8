"""Running expectations through Great Expectations, which decides every pass and failure."""

import threading
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from mdcore_flows.job import Severity
from mdcore_flows.prefect_settings import turn_off_telemetry

# Great Expectations keeps its current context in a global.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Rule:
    """`statement` is what must hold, in words, and `finding` what is wrong if it does not."""

    name: str
    statement: str
    expectation: str
    arguments: Mapping[str, Any] = field(default_factory=dict)
    finding: str = ""
    column: str | None = None
    severity: Severity = "fail"


@dataclass(frozen=True)
class Check:
    """`observed` is the measured value, or the number of values that broke the expectation."""

    name: str
    column: str | None
    passed: bool
    severity: Severity
    message: str
    expectation: str
    observed: float | None

    @property
    def blocks(self) -> bool:
        return not self.passed and self.severity == "fail"


def validate(frame: pl.DataFrame, rules: Sequence[Rule]) -> list[Check]:
    if not rules:
        return []
    turn_off_telemetry()
    with _one_at_a_time, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = _run_suite(frame, rules)
    by_rule = {result.expectation_config.meta["rule"]: result for result in results}
    return [_as_check(rule, by_rule[number]) for number, rule in enumerate(rules)]


def _run_suite(frame: pl.DataFrame, rules: Sequence[Rule]) -> Any:
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context: Any = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("mdcore").add_dataframe_asset("run")
    batch = asset.add_batch_definition_whole_dataframe("all").get_batch(
        {"dataframe": frame.to_pandas()}
    )
    expectations = [
        getattr(gx.expectations, rule.expectation)(**rule.arguments, meta={"rule": number})
        for number, rule in enumerate(rules)
    ]
    return batch.validate(gx.ExpectationSuite("mdcore", expectations)).results


def _as_check(rule: Rule, result: Any) -> Check:
    observed = result.result.get("observed_value", result.result.get("unexpected_count"))
    passed = bool(result.success)
    message = f"{rule.statement}." if passed else f"{rule.finding or f'Not met: {rule.statement}'}."
    return Check(
        name=rule.name,
        column=rule.column,
        passed=passed,
        severity=rule.severity,
        message=message,
        expectation=result.expectation_config.type,
        observed=float(observed) if observed is not None else None,
    )
