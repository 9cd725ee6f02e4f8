"""However a table is written, it is read truly, or the reader warns or refuses."""

import re
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, given, settings

from mdcore_connectors import SourceError
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.reader import read_file
from tests.files.spellings import cases

pytestmark = pytest.mark.slow


def is_true(column, frame):
    if column.name not in frame.columns:
        return False
    found = frame[column.name].to_list()
    # A list of one choice in every row is a number as well.
    if all(isinstance(value, str | None) for value in column.values):
        found = [str(value) if isinstance(value, int) else value for value in found]
    # Nothing tells a column with 2.845 for 2845 in every cell from an ordinary one of fractions.
    cells = [cell for cell, v in zip(column.cells, column.values, strict=True) if v is not None]
    if all(re.fullmatch(r"\d{1,3}\.\d{3}", cell) for cell in cells) and _are_whole(column.values):
        return found in (column.values, [value and value / 1000 for value in column.values])
    return found == column.values


def _are_whole(values):
    return all(isinstance(value, int | None) for value in values)


def outcome(case):
    Path(case.name).write_bytes(case.content)
    try:
        frame, notes = read_file(Path(case.name), FileOptions())
    except SourceError:
        return "refused"
    warnings = [note for note in notes if note.severity == "warning"]
    wrong = [column for column in case.columns if not is_true(column, frame)]
    for column in wrong:
        # A warning excuses only its own column, and one about the encoding only text.
        is_ascii = all(text.isascii() for text in [column.name, *column.cells])
        excuses = [
            note
            for note in warnings
            if note.column in (column.name, None)
            or column.name not in frame.columns
            or len(frame) != len(column.values)
            if not (note.code == "encoding_guessed" and is_ascii)
        ]
        assert excuses, f"{column} was misread in silence: {frame.to_dict(as_series=False)}"
    assert frame.width == len(case.columns) or warnings
    return "wrong, with a warning" if wrong else "true, with a warning" if warnings else "true"


@pytest.mark.long
def test_no_spelling_is_misread_in_silence_and_most_need_no_warning():
    outcomes = Counter()

    @settings(
        max_examples=400,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=[HealthCheck.too_slow],
    )
    @given(cases())
    def read_back(case):
        outcomes[outcome(case)] += 1

    read_back()
    # Long runs give about 65% and 4%. The bounds leave room for the scatter of a short one.
    assert outcomes["true"] > 0.5 * outcomes.total(), outcomes
    assert outcomes["refused"] < 0.1 * outcomes.total(), outcomes
