"""Keeping secrets out of every text that leaves the process."""

import re
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import quote, quote_plus, unquote, unquote_plus

from mdcore_connectors.url_secrets import REFERENCE, url_parts

MASK = "***"
# A URL in a sentence ends at a space, unless that space is inside its password.
_URL_IN_TEXT = re.compile(r"[\w+.-]+://(?:[^/:@\s]*:(?!\d+\b)[^@\n]*@)?\S*(?<![.,:)'\"`])")
# A shorter secret is not masked in free text, since that would garble ordinary words.
_SHORTEST_SECRET = 6
_known: set[str] = set()


def remember_secret(secret: str) -> None:
    """From now on mask this text, in any of its URL encodings."""
    decoded = (unquote(secret), unquote_plus(secret))
    forms = {secret, *decoded, quote(secret, safe=""), quote_plus(secret)}
    _known.update(form for form in forms if len(form) >= _SHORTEST_SECRET)


def remember_secrets_in(url: str) -> None:
    shown = ""
    for part in url_parts(url):
        if part.secret:
            remember_secret(part.text)
        # A driver splits a badly encoded secret at its special characters, and its error may quote
        # one piece, so each piece is masked too. The same happens to an option that lacks its `?`.
        is_stray = part.secret and shown.endswith("=") and "?" not in shown
        if is_stray or part.secret in ("option", "url"):
            for piece in re.split(r"[=&?@:/\]]", part.text):
                remember_secret(piece)
        shown += MASK if part.secret else part.text


def mask_url(url: str) -> str:
    """One URL or path, with all that may be secret masked."""
    return "".join(MASK if part.secret else part.text for part in url_parts(url))


def mask_urls(text: str) -> str:
    """Any text, with each URL in it masked."""
    return _URL_IN_TEXT.sub(lambda found: mask_url(found[0]), text)


def redact(text: str) -> str:
    for secret in sorted(_known, key=len, reverse=True):
        text = text.replace(secret, MASK)
    return mask_urls(text)


def mask_job(job: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a job's settings with the secrets masked, so that it can be stored.

    It is in the connectors, and not in the flows, because the ledger's migration needs it.
    """
    masked = dict(job)
    masks: dict[str, Callable[[str], str]] = {"lineage": _mask_web_url}
    masks |= dict.fromkeys(("source", "destination", "state"), mask_url)
    for key, mask in masks.items():
        if url := job.get(key, {}).get("url"):
            masked[key] = {**job[key], "url": mask(url)}
    if job.get("cluster"):
        masked["cluster"] = mask_url(job["cluster"])
    if job.get("alerts"):
        # Any part of an alert's URL may be its token.
        masked["alerts"] = [
            alert if REFERENCE.fullmatch(alert["url"]) else {**alert, "url": MASK}
            for alert in job["alerts"]
        ]
    return masked


def _mask_web_url(url: str) -> str:
    """A gateway may take its token in the path."""
    return re.sub(r"(://[^/?#]*/)[^?#]+", rf"\1{MASK}", mask_url(url))
