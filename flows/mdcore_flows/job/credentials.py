"""Filling in `${ENV_VAR}` and `${secret:block}` at the last moment, and hiding literal secrets."""

import os
import re
from urllib.parse import quote

from mdcore import InputError
from mdcore_connectors import WarehouseError
from mdcore_connectors.redaction import mask_job, remember_secret, remember_secrets_in
from mdcore_connectors.url_secrets import REFERENCE, is_harmless_option
from mdcore_flows.job.options import Job
from mdcore_flows.prefect_settings import api_is_configured

_PERCENT_ENCODED = re.compile(r"[\w.~+-]*(%[0-9A-Fa-f]{2}[\w.~+-]*)+")


def resolve(url: str) -> str:
    """The URL with its `${...}` references filled in. A secret's value is percent-encoded."""

    def value(reference: re.Match[str]) -> str:
        text = _from_block(reference[2]) if reference[1] else _from_environment(reference[2])
        before = REFERENCE.sub("_", url[: reference.start()])
        after = url[reference.end() :]
        if re.search(r"://[^/@]*:$", before) and after.startswith("@"):
            remember_secret(text)
            return quote(text, safe="")
        option = re.search(r"[?&]([\w.-]+)=[^&]*$", before)
        is_secret_option = option and not is_harmless_option(option[1])
        if is_secret_option or (re.search(r"://[^/@]*:[^/@]*$", before) and "@" in after):
            remember_secret(text)
            # In these places a value may be given already encoded, so it is not encoded twice.
            return text if _PERCENT_ENCODED.fullmatch(text) else quote(text, safe="")
        return text

    resolved = REFERENCE.sub(value, url)
    remember_secrets_in(resolved)
    return resolved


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
    masked = mask_job(job.model_dump())

    def with_masked_url(key: str) -> object:
        return getattr(job, key).model_copy(update={"url": masked[key]["url"]})

    alerts = zip(job.alerts, masked["alerts"], strict=True)
    return job.model_copy(
        update={
            **{key: with_masked_url(key) for key in ("source", "destination", "state", "lineage")},
            "alerts": [alert.model_copy(update={"url": safe["url"]}) for alert, safe in alerts],
            "cluster": masked["cluster"],
        }
    )
