"""What a run returns."""

from dataclasses import dataclass, field
from typing import Any

from mdcore.events import Event
from mdcore.goodness_of_fit.normality import Normality
from mdcore.imputation.contract import Trial
from mdcore.imputation.result import ImputedColumn
from mdcore.models.baselines import Baselines
from mdcore.models.loglinear import FitTest
from mdcore.pooling.analysis import Pooled
from mdcore.profiling.summary import Profile
from mdcore_connectors.storage.ledger import Status
from mdcore_flows.checks.gate import Check
from mdcore_flows.documents import as_document
from mdcore_flows.errors import describe_error, exit_status
from mdcore_flows.job import Job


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


def failed_result(job: Job, error: BaseException) -> RunResult:
    message, status = describe_error(error), exit_status(error)
    return RunResult(None, "failed", job.label, "", "", error=message, exit_status=status)
