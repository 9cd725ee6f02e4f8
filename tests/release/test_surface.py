"""A program written against a release keeps working."""

from pathlib import Path

import pytest

from tests.release.surface import all_facts, broken_promises


def test_everything_that_a_release_offered_is_still_offered(brief_runs):
    offered, releases = all_facts(), list(Path(__file__).parent.glob("*.txt"))
    assert releases
    for release in releases:
        assert broken_promises(set(release.read_text("utf-8").splitlines()), offered) == []


RELEASED = {"job", "job.source", "mdcore.f", "mdcore.f argument a is required", "mdcore run"}


@pytest.mark.parametrize(
    ("gone", "added", "is_break"),
    [
        ("job.source", None, True),
        (None, "mdcore.f argument b is required", True),
        (None, "job key owner is required", True),
        (None, "mdcore run --owner is required", True),
        (None, "mdcore run argument 2 is required", True),
        ("mdcore.f argument a is required", None, False),
        (None, "mdcore.g argument a is required", False),
        (None, "job.owner", False),
    ],
)
def test_the_guard_tells_a_break_from_an_addition(gone, added, is_break):
    offered = {fact for fact in (*RELEASED, added) if fact not in (gone, None)}
    assert broken_promises(RELEASED, offered) == [gone or added] * is_break
