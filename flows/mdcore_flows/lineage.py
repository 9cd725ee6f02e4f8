"""OpenLineage events for a run, sent when a URL is configured."""

import os
import uuid
from datetime import UTC, datetime
from typing import Any

from mdcore.events import Event
from mdcore_connectors.location import Location
from mdcore_connectors.redaction import remember_secret
from mdcore_flows.credentials import resolve
from mdcore_flows.job import Job
from mdcore_flows.result import RunResult

_STATES = {"running": "START", "rejected": "FAIL", "failed": "FAIL"}
_PRODUCER = "urn:mdcore"


def dataset_name(location: Location, table: str | None) -> tuple[str, str]:
    """The namespace and name, by OpenLineage's naming convention."""
    if location.kind == "folder":
        return "file", str(table)
    if location.kind != "server":
        return (
            ("file", str(location)) if table is None else (f"{location.kind}://{location}", table)
        )
    server, _, database = location.identity.rpartition("/")
    name = table if location.backend == "mysql" else ".".join(filter(None, [database, table]))
    return server.replace("postgresql://", "postgres://"), name or database


def emit_lineage(
    job: Job, result: RunResult, source: tuple[str, str], destination: Location
) -> list[Event]:
    options = job.lineage
    if not (url := options.url or os.environ.get("OPENLINEAGE_URL")):
        return []
    from openlineage.client import event_v2 as events
    from openlineage.client.facet_v2 import data_quality_assertions_dataset as quality
    from openlineage.client.transport.http import HttpConfig, HttpTransport

    assertions = [quality.Assertion(c.name, c.passed, c.column) for c in result.checks]
    facets: dict[str, Any] = {}
    if assertions:
        facets["dataQualityAssertions"] = quality.DataQualityAssertionsDatasetFacet(
            assertions, producer=_PRODUCER
        )
    written = result.tables if result.status == "published" else ()
    event = events.RunEvent(
        eventType=events.RunState[_STATES.get(result.status, "COMPLETE")],
        eventTime=datetime.now(UTC).isoformat(),
        run=events.Run(str(uuid.uuid5(uuid.NAMESPACE_URL, f"{_PRODUCER}:{result.run_id}"))),
        job=events.Job(
            options.namespace or os.environ.get("OPENLINEAGE_NAMESPACE") or "mdcore",
            job.name or result.name,
        ),
        producer=_PRODUCER,
        inputs=[events.InputDataset(*source, inputFacets=facets)],
        outputs=[events.OutputDataset(*dataset_name(destination, table)) for table in written],
    )
    config: dict[str, Any] = {"retry": {"total": 1}}
    if key := os.environ.get("OPENLINEAGE_API_KEY"):
        remember_secret(key)
        config["auth"] = {"type": "api_key", "apiKey": key}
    try:
        HttpTransport(HttpConfig.from_dict({"url": resolve(url), **config})).emit(event)
    except (OSError, ValueError, RuntimeError) as error:  # Those of `requests` are OSErrors.
        message = (
            f"A lineage event was not delivered ({type(error).__name__}). Check `lineage.url`."
        )
        return [Event("lineage_not_delivered", message, severity="warning")]
    return []
