"""A run's gate, which hands its work to the process of gate_process.py while that is running."""

import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import polars as pl

from mdcore_flows.checks.gate import Check, Gate, Question, Rule
from mdcore_flows.checks.gate_process import GateProcessError, gate_process


class RemoteGate(Gate):
    """It takes the work back if that process fails, or if a user's own suite needs rows."""

    def __init__(self) -> None:
        super().__init__()
        self._name = uuid.uuid4().hex
        self._sent: list[Sequence[Rule]] | None = []  # None once the work is done here.

    def validate(self, rules: Sequence[Rule], frame: pl.DataFrame | None = None) -> list[Check]:
        if not rules:
            return []
        if self._sent is not None and frame is None:
            with suppress(GateProcessError):
                checks: list[Check] = gate_process.call(self._name, "validate", rules)
                self._sent.append(rules)
                return checks
        self._take_back()
        return super().validate(rules, frame)

    def ask(self, rules: Sequence[Rule], question_for: Callable[[Rule], Question]) -> list[Check]:
        if not rules:
            return []
        self._take_back()
        return super().ask(rules, question_for)

    def write_data_docs(self, path: Path, run_id: str) -> None:
        if self._sent is not None:
            with suppress(GateProcessError):
                gate_process.call(self._name, "write_data_docs", path, run_id)
                return
        self._take_back()
        super().write_data_docs(path, run_id)

    def _take_back(self) -> None:
        """The Data Docs need every result in one place, so the earlier rules are tested again."""
        sent, self._sent = self._sent or [], None
        for rules in sent:
            super().validate(rules)
