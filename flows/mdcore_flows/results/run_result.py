"""What a run returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mdcore import Baselines, Event, Normality, Pooled, Profile
from mdcore.backend import Counts, Finding, FitTest, ImputedColumn, Periods, Trial, sentences
from mdcore_connectors.storage.ledger import Status
from mdcore_flows.checks.gate import Check
from mdcore_flows.results.changes import Changes
from mdcore_flows.results.documents import as_document


def gaps_sentence(result: "RunResult") -> str:
    if counts := result.counts:
        return sentences.cells_missing(counts)
    if (profile := result.profile) is None:
        return ""
    return (
        sentences.gaps(profile)
        if profile.rows == result.rows
        else sentences.gaps_in_changes(profile)
    )


@dataclass(frozen=True)
class RunResult:
    r"""What one run of a job did and found.

    A field is None or empty if the run did not reach the step that sets it. A skipped run has the
    method, m, seed, tables, checks and report of the run that stays published.

    Attributes:
        run_id: The run's id in the ledger. None if the run failed before it entered the ledger,
            as when its source cannot be opened.
        status: `"published"`; `"skipped"` if nothing changed; `"checked"` for a monitor that
            passed; `"rejected"` if a check failed; or `"failed"` after an error.
        name: The stem of the published names, such as `orders` for `orders_imp_1`. For a failed
            run, the job's `label`.
        source: What was read, with no password. Empty if `run_id` is None.
        destination: The database or folder that was written to, with no password. Empty if
            `run_id` is None.
        rows: How many rows were read.
        method: The imputation method that was used. For `auto`, the one that it chose.
        reason: Why that method was used, or why the run was skipped.
        m: How many completed tables were made.
        seed: The seed that repeats the fills.
        tables: The published names with their schema, or for a folder the files' paths: one for
            each completed table, then the long table that stacks them, then any of `best` and
            `why` that the job publishes.
        report: The path of the HTML report.
        data_docs: The path of the Great Expectations page that lists the checks.
        error: Why the run failed or was rejected.
        exit_status: The command line's exit status: 0 for success, 1 for an internal error, 2 for
            bad input, 3 if a database or the disk failed, and 4 if a check failed.
        profile: The `mdcore.Profile` of the source's gaps, with the `structure` that was found.
        columns: For each column, its `role` and the `reason` for it, its `model`, and how many
            cells were `missing`, `filled` and, of those, `deduced` by a rule.
        checks: Each check that was run, with its `name`, `column`, `severity`, `message` and
            whether it `passed`.
        trial: The scores of the methods on observed cells that were hidden, if a trial was run.
        fit_test: For the methods `loglinear` and `lattice`, the test of how well the model fits.
        normality: The `mdcore.Normality` tests of the numeric columns.
        analyses: The `mdcore.Pooled` column means, then the job's `analyses`. If it has none and
            there is a `fit_test`, the odds ratios follow the means.
        baselines: The `mdcore.Baselines`, estimated without imputation. Only for a table of up
            to 100,000 rows and 30 numeric columns that is not imputed in batches.
        events: The warnings and notes of all the steps.
        conflicts: By a rule's text, in how many rows no fill could keep it.
        changes: For an incremental job: `rows_new`, `rows_changed` and `rows_deleted`;
            `fills_new`, `fills_kept`, `fills_replaced` by real values and, by reason,
            `fills_redrawn`; the `model_run_id`; and a `refit_reason` and a `redraw_reason`, if
            the model was fitted or every fill was drawn again.
            Without a refit, `profile` and `conflicts` cover only the rows that the run filled.
        counts: For `monitor: counts`, in place of `profile`: the `rows`, the cells `missing`, the
            `columns` with their own, and the `patterns` of gaps.
        periods: If the table is watched by period: its `time`, `every` and `segments`, the
            `starts` of the periods, the `rows` in each, and by column the `gaps` in each.
        findings: The incidents in those periods, the open ones first. Each has a `message`, a
            `status` of `"open"`, `"over"` or `"settling"`, and the figures behind the message.

    Example:
        >>> from pathlib import Path
        >>> from mdcore_flows import RunResult, run_job
        >>> _ = Path("orders.csv").write_text("item,price\npen,1\nink,\npad,2\ncap,6\n")
        >>> result = run_job({"source": "orders.csv", "monitor": True})
        >>> isinstance(result, RunResult)
        True
        >>> result.status, result.rows, result.profile.missing, result.exit_status
        ('checked', 4, 1, 0)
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
    conflicts: Mapping[str, int] = field(default_factory=dict, repr=False)
    changes: Changes | None = field(default=None, repr=False)
    counts: Counts | None = field(default=None, repr=False)
    periods: Periods | None = field(default=None, repr=False)
    findings: tuple[Finding, ...] = field(default=(), repr=False)

    def _repr_html_(self) -> str:
        from mdcore_flows.report.html import run_fragment  # It imports this module.

        return run_fragment(self)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as the document that `--json` prints.

        Returns:
            A dict with a key for each field, made of values that JSON can hold. Records become
            dicts, tuples and arrays become lists, and NaN and infinity become None.

        Example:
            >>> from mdcore_flows import run_jobs
            >>> (result,) = run_jobs([{"source": "absent.csv"}])
            >>> document = result.to_dict()
            >>> document["status"], document["exit_status"], document["tables"]
            ('failed', 2, [])
        """
        document: dict[str, Any] = as_document(self)
        return document
