"""OpenLineage events for a run, sent wherever the job or the client's own settings say."""

import logging
import os
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from sqlalchemy import URL

from mdcore import Event
from mdcore_connectors.lakes.storage_access import bucket_and_key
from mdcore_connectors.location import Location
from mdcore_connectors.redaction import remember_secret
from mdcore_flows.job.credentials import resolve
from mdcore_flows.job.options import Job
from mdcore_flows.results.run_result import RunResult

_STATES = {"running": "START", "rejected": "FAIL", "failed": "FAIL"}
_WITH_CATALOGS = ("trino", "snowflake", "bigquery", "databricks")
_PRODUCER = "urn:mdcore"
_CONFIG_FILES = ("openlineage.yml", "~/.openlineage/openlineage.yml")
_USUAL_ENDPOINT = "api/v1/lineage"
_MOST_SECONDS = 30.0
_environment_lock = threading.Lock()


def dataset_name(location: Location, table: str | None) -> tuple[str, str]:
    """The namespace and name, by OpenLineage's naming convention."""
    if location.kind in ("folder", "lake"):  # As a destination, its tables are whole addresses.
        address = table or str(location)
        if "://" not in address:
            return "file", address
        bucket, key = bucket_and_key(address)
        return bucket, key or "/"
    if location.kind != "server":
        return (
            ("file", str(location)) if table is None else (f"{location.kind}://{location}", table)
        )
    if location.backend in _WITH_CATALOGS and location.url:
        return _name_with_catalog(location, location.url, table)
    server, _, database = location.identity.rpartition("/")
    name = table if location.backend == "mysql" else ".".join(filter(None, [database, table]))
    return server.replace("postgresql://", "postgres://"), name or database


def _name_with_catalog(location: Location, url: URL, table: str | None) -> tuple[str, str]:
    server = location.server
    catalog = str(url.query.get("catalog") or (url.database or "").partition("/")[0])
    if location.backend == "bigquery":
        server, catalog = "bigquery", url.host or ""
    is_whole = table and table.count(".") > 1
    name = ".".join(filter(None, [None if is_whole else catalog, table]))
    return server, name.upper() if location.backend == "snowflake" else name


def emit_lineage(
    job: Job, result: RunResult, source: tuple[str, str], destination: Location
) -> list[Event]:
    """Send the run's lineage event. It never raises or waits long: a failure becomes a warning."""
    if not _is_wanted(job):
        return []
    problems: list[str] = []

    def send() -> None:
        try:
            with _client_log_held_back(problems):
                _send(_run_event(job, result, source, destination), job.lineage.url, problems)
        # Only the error's type is kept, as its message may hold a secret.
        except Exception as error:
            problems.append(type(error).__name__)

    sender = threading.Thread(target=send, daemon=True)
    sender.start()
    sender.join(_MOST_SECONDS)
    if sender.is_alive():
        problems.append(f"no answer in {_MOST_SECONDS:g} s")
    if not problems:
        return []
    remedy = "`lineage.url`" if job.lineage.url else "the OpenLineage settings"
    message = f"A lineage event was not delivered ({problems[-1]}). Check {remedy}."
    return [Event("lineage_not_delivered", message, severity="warning")]


def _is_wanted(job: Job) -> bool:
    """Whether lineage is configured. This does not use the client, which is slow to import."""
    if os.environ.get("OPENLINEAGE_DISABLED", "").strip().lower() == "true":
        return False
    # Unlike Path's methods, these two do not raise where there is no home or no access.
    files = map(os.path.isfile, map(os.path.expanduser, _CONFIG_FILES))
    return bool(job.lineage.url) or _variables_ask_for_lineage() or any(files)


def _variables_ask_for_lineage() -> bool:
    return any(
        name in ("OPENLINEAGE_URL", "OPENLINEAGE_CONFIG")
        or name.startswith("OPENLINEAGE__TRANSPORT")
        for name, value in os.environ.copy().items()
        if value
    )


def _run_event(job: Job, result: RunResult, source: tuple[str, str], destination: Location) -> Any:
    from openlineage.client import event_v2 as events
    from openlineage.client.facet_v2 import data_quality_assertions_dataset as quality

    assertions = [quality.Assertion(c.name, c.passed, c.column) for c in result.checks]
    facets: dict[str, Any] = {}
    if assertions:
        facets["dataQualityAssertions"] = quality.DataQualityAssertionsDatasetFacet(
            assertions, producer=_PRODUCER
        )
    written = result.tables if result.status == "published" else ()
    return events.RunEvent(
        eventType=events.RunState[_STATES.get(result.status, "COMPLETE")],
        eventTime=datetime.now(UTC).isoformat(),
        run=events.Run(str(uuid.uuid5(uuid.NAMESPACE_URL, f"{_PRODUCER}:{result.run_id}"))),
        job=events.Job(
            job.lineage.namespace or os.environ.get("OPENLINEAGE_NAMESPACE") or "mdcore",
            job.name or result.name,
        ),
        producer=_PRODUCER,
        inputs=[events.InputDataset(*source, inputFacets=facets)],
        outputs=[events.OutputDataset(*dataset_name(destination, table)) for table in written],
    )


def _send(event: Any, job_url: str | None, problems: list[str]) -> None:
    from openlineage.client.transport import get_default_factory

    client = _configured_client()
    if settings := _transport_settings(client.config.transport or {}, job_url):
        client.transport = get_default_factory().create(settings)
        try:
            client.emit(event)
        finally:
            client.close()  # Some transports send in the background until this returns.
    elif _variables_ask_for_lineage():
        problems.append("no transport was found in the settings")


def _configured_client() -> Any:
    """A client that has read its files and variables, and has no transport yet."""
    from openlineage.client import OpenLineageClient
    from openlineage.client.transport.noop import NoopConfig, NoopTransport

    with _environment_lock:
        before = set(os.environ)
        try:
            return OpenLineageClient(transport=NoopTransport(NoopConfig()))
        finally:
            # The client copies its URL and key to new environment variables. They are removed, or
            # they would override a later change to the originals.
            for name in set(os.environ) - before:
                if name.startswith("OPENLINEAGE__"):
                    del os.environ[name]


def _transport_settings(configured: dict[str, Any], job_url: str | None) -> dict[str, Any]:
    """The transport's settings: from the job's URL, the client's configuration or OPENLINEAGE_URL.

    The first of these that is set wins. The result is empty if none is.
    """
    url = resolve(job_url) if job_url else None
    if configured.get("type") and url in (None, configured.get("url")):
        settings = dict(configured)
    elif url := url or resolve(os.environ.get("OPENLINEAGE_URL", "")):
        settings = {"type": "http", "url": url}
        if endpoint := os.environ.get("OPENLINEAGE_ENDPOINT"):
            settings["endpoint"] = endpoint
        if key := os.environ.get("OPENLINEAGE_API_KEY"):
            remember_secret(key)
            settings["auth"] = {"type": "api_key", "apiKey": key}
    else:
        return {}
    if settings["type"] in ("http", "async_http"):
        settings["url"] = _base_url(settings["url"], settings.get("endpoint", _USUAL_ENDPOINT))
        settings.setdefault("retry", {"total": 1})
    return settings


def _base_url(url: str, endpoint: str) -> str:
    """The URL with a final slash, without which the client drops the last part of the path."""
    parts = urlsplit(url.strip())
    path, steps = parts.path, endpoint.split("/")
    if path.endswith("/"):
        return url
    # A URL may already end with the endpoint, or with the start of it.
    starts = ("/" + "/".join(steps[:count]) for count in range(len(steps), 0, -1))
    repeated = next((start for start in starts if path.endswith(start)), "")
    return parts._replace(path=path.removesuffix(repeated) + "/").geturl()


class _ClientLog(logging.Handler):
    """Records failures that the client logs and does not raise. It omits their text."""

    def __init__(self, problems: list[str]) -> None:
        super().__init__()
        self._problems = problems

    def emit(self, record: logging.LogRecord) -> None:
        if record.module == "console":  # This transport delivers its events by logging them.
            logging.getLogger().handle(record)
        elif record.levelno >= logging.ERROR or (
            record.levelno == logging.WARNING and record.module == "composite"
        ):
            self._problems.append("the client reported an error")


@contextmanager
def _client_log_held_back(problems: list[str]) -> Iterator[None]:
    """Keep the client's log from being printed, since it can quote URLs, headers and settings."""
    logger, handler = logging.getLogger("openlineage"), _ClientLog(problems)
    logger.addHandler(handler)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = not any(isinstance(other, _ClientLog) for other in logger.handlers)
