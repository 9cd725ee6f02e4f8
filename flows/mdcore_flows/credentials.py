"""Filling in `${ENV_VAR}` and `${secret:block}` at the last moment, and hiding literal secrets."""

import os
import re
from urllib.parse import quote

from mdcore.errors import InputError
from mdcore_connectors import WarehouseError
from mdcore_connectors.redaction import MASK, mask_urls, remember_secret
from mdcore_flows.job import Job
from mdcore_flows.prefect_settings import api_is_configured

_REFERENCE = re.compile(r"\$\{(secret:)?([^}]+)\}")


def resolve(url: str) -> str:
    def value(reference: re.Match[str]) -> str:
        text = _from_block(reference[2]) if reference[1] else _from_environment(reference[2])
        before, after = url[: reference.start()], url[reference.end() :]
        if re.search(r"://[^/@]*:$", before) and after.startswith("@"):
            remember_secret(text)
            return quote(text, safe="")
        return text

    return _REFERENCE.sub(value, url)


def _from_environment(name: str) -> str:
    if not (value := os.environ.get(name)):
        raise InputError(f"The environment variable {name} is not set. Set it where the job runs.")
    return value


def _from_block(name: str) -> str:
    if not api_is_configured():
        raise InputError(f"The Secret block {name!r} needs a Prefect server. Set PREFECT_API_URL.")
    from prefect.blocks.system import Secret

    try:
        return str(Secret.load(name, _sync=True).get())  # type: ignore[call-arg,union-attr]
    except ValueError:
        raise InputError(
            f"Prefect has no Secret block named {name!r}. Create it, or correct the name."
        ) from None
    except Exception as error:  # Prefect passes on whatever its HTTP client raises.
        raise WarehouseError(
            f"Prefect did not give the Secret block {name!r} ({type(error).__name__}). "
            "Check that its server is up.",
            transient=True,
        ) from None


def without_secrets(job: Job) -> Job:
    """The job as it may be stored or shown."""
    source, destination, lineage = job.source, job.destination, job.lineage.url
    return job.model_copy(
        update={
            "source": source.model_copy(update={"url": mask_urls(source.url)}),
            "destination": destination.model_copy(
                update={"url": destination.url and mask_urls(destination.url)}
            ),
            "alerts": [a.model_copy(update={"url": _only_references(a.url)}) for a in job.alerts],
            "lineage": job.lineage.model_copy(update={"url": lineage and mask_urls(lineage)}),
        }
    )


def _only_references(url: str) -> str:
    """Any part of an alert's URL may be its token."""
    return url if _REFERENCE.fullmatch(url) else MASK
