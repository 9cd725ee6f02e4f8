"""The published run of an incremental job, on which the next one builds."""

import json
from dataclasses import dataclass, replace
from functools import cached_property

from mdcore.backend import ImputedColumn, JobModel, parse_options
from mdcore_connectors.storage.ledger import Ledger, RunRow
from mdcore_connectors.storage.publication import Destination
from mdcore_connectors.storage.versions.stored_model import read_model
from mdcore_connectors.storage.versions.version_tables import VersionTables
from mdcore_flows.job.options import Job
from mdcore_flows.results.run_plan import ModelAge, RunPlan


def stored_job(run: RunRow) -> Job:
    return parse_options(Job, json.loads(run.job))


def stored_columns(ledger: Ledger, run_id: str) -> tuple[ImputedColumn, ...]:
    keys = ("column_name", "role", "reason", "model", "missing", "filled")
    return tuple(
        replace(ImputedColumn(*(row[key] for key in keys)), deduced=row["deduced"] or 0)
        for row in ledger.rows("columns", run_id)
    )


@dataclass(frozen=True)
class BaseRun:
    row: RunRow
    tables: VersionTables
    job: Job
    plan: RunPlan
    columns: tuple[ImputedColumn, ...]

    @classmethod
    def of(cls, destination: Destination, run: RunRow | None) -> "BaseRun | None":
        """None unless the run was incremental, and stored its fills."""
        if run is None or not run.plan:
            return None
        if not isinstance(tables := destination.tables(run), VersionTables):
            return None
        columns = stored_columns(destination.ledger, run.run_id)
        return cls(run, tables, stored_job(run), RunPlan.loads(run.plan), columns)

    @property
    def age(self) -> ModelAge:
        assert self.plan.model_age is not None, "every incremental run records it"
        return self.plan.model_age

    def model_bytes(self) -> bytes:
        return read_model(self.tables.store, self.tables.versions.model_run_id)

    @cached_property
    def model(self) -> JobModel:
        return JobModel.loads(self.model_bytes())
