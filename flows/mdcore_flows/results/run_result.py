"""What a run returns."""

from dataclasses import dataclass, field
from typing import Any

from mdcore import Baselines, Event, Normality, Pooled, Profile
from mdcore.backend import FitTest, ImputedColumn, Trial
from mdcore_connectors.storage.ledger import Status
from mdcore_flows.checks.gate import Check
from mdcore_flows.results.documents import as_document


@dataclass(frozen=True)
class RunResult:
    """`tables` are the qualified stable names, or a folder's files; empty unless published.

    A skipped run has the method, tables and report of the run that stays published. A run that
    failed before it entered the ledger has no `run_id`.
    """

    run_id: str | None
    status: Status
    name: str
    source: str
    destination: str
    rows: int | None = None
    method: str | None = None
    reason: str | None = None
    m: int | None = None
    seed: int | None = None
    tables: tuple[str, ...] = ()
    report: str | None = None
    data_docs: str | None = None
    error: str | None = None
    exit_status: int = 0
    profile: Profile | None = field(default=None, repr=False)
    columns: tuple[ImputedColumn, ...] = field(default=(), repr=False)
    checks: tuple[Check, ...] = field(default=(), repr=False)
    trial: Trial | None = field(default=None, repr=False)
    fit_test: FitTest | None = field(default=None, repr=False)
    normality: Normality | None = field(default=None, repr=False)
    analyses: tuple[Pooled, ...] = field(default=(), repr=False)
    baselines: Baselines | None = field(default=None, repr=False)
    events: tuple[Event, ...] = field(default=(), repr=False)

    def _repr_html_(self) -> str:
        from mdcore_flows.report.html import run_fragment  # It imports this module.

        return run_fragment(self)

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        document: dict[str, Any] = as_document(self)
        return document
