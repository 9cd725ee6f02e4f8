"""Great Expectations in a second process must give the same verdicts, and may die at any time."""

import re
from pathlib import Path

import polars as pl
import pytest

from mdcore_flows.checks.gate import Gate, Question, Rule, between
from mdcore_flows.checks.gate_process import gate_process
from mdcore_flows.checks.remote_gate import RemoteGate

pytestmark = pytest.mark.slow

FIRST = [between("rows", "Enough rows", [3], 1, None), between("gaps", "Few gaps", [2, 9], 0, 5)]
SECOND = [between("late", "Nothing is late", [7], 0, 0, severity="warn", column="a.b")]
OWN = Rule("suite", "Own rule", "ExpectColumnValuesToNotBeNull", {"column": "x"})


def statements(gate):
    gate.write_data_docs(Path("docs.html").resolve(), "run")
    page = Path("docs.html").read_text("utf-8")
    return set(re.findall("Enough rows|Few gaps|Nothing is late|Own rule", page))


def test_the_verdicts_and_the_data_docs_do_not_depend_on_where_they_are_made(monkeypatch):
    expected, everything = Gate().validate(FIRST + SECOND), {r.statement for r in FIRST + SECOND}
    assert [check.passed for check in expected] == [True, False, False]
    remote, with_suite, interrupted = RemoteGate(), RemoteGate(), RemoteGate()
    gate_process.start()
    try:
        with monkeypatch.context() as patched:
            patched.delattr(Gate, "validate")  # So only the other process can answer.
            assert remote.validate(FIRST) + remote.validate(SECOND) == expected
            assert with_suite.validate(FIRST) == interrupted.validate(FIRST) == expected[:2]
            assert statements(remote) == everything

        question = Question(OWN.expectation, OWN.arguments, pl.DataFrame({"x": [1, None]}))
        assert not with_suite.ask([OWN], lambda _: question)[0].passed
        assert statements(with_suite) == {"Enough rows", "Few gaps", "Own rule"}

        gate_process._process.kill()
        assert interrupted.validate(SECOND) == expected[2:]
        assert statements(interrupted) == everything
    finally:
        gate_process.stop()
