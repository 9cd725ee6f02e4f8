"""What one of the doctor's checks found."""

from dataclasses import dataclass
from typing import Literal

Outcome = Literal["works", "fails", "skipped"]


@dataclass(frozen=True)
class Finding:
    check: str  # A fixed word that a program can match, such as "create_view".
    title: str  # What was tried, such as "Create a view".
    outcome: Outcome
    detail: str = ""  # The engine's own words for a failure, or why the check was skipped.
    remedy: str = ""  # How to grant what is missing.
