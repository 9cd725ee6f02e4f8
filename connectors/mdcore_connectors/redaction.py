"""Keeping secrets out of every text that leaves the process."""

import re
from urllib.parse import quote, quote_plus, unquote

MASK = "***"
_URL_PASSWORD = re.compile(r"(?<=://)([^/:\s]*):(?!\d+(?:/[^@\s]*)?(?:\s|$))(\S+)@")
_SETTING = re.compile(
    r"(?i)((?:[?&;]|%3B)\w*(?:password|passwd|pwd|secret|token|api_?key|private_key)\w*(?:=|%3D))"
    r"([^&;\s\"']+)"
)
# Masking a shorter one wherever it occurs would garble ordinary words.
_SHORTEST = 6
_known: set[str] = set()


def remember_secret(secret: str) -> None:
    """From now on mask this text, in any of its URL encodings."""
    forms = {secret, unquote(secret), quote(secret, safe=""), quote_plus(secret)}
    _known.update(form for form in forms if len(form) >= _SHORTEST)


def secrets_in(url: str) -> list[str]:
    return [found[2] for pattern in (_URL_PASSWORD, _SETTING) for found in pattern.finditer(url)]


def mask_urls(text: str) -> str:
    """Mask what stands where a URL keeps a secret. A `${...}` reference is no secret."""

    def mask(secret: str) -> str:
        return secret if re.fullmatch(r"\$\{[^}]+\}", secret) else MASK

    parts = re.split(r"(\$\{secret:[^}]+\})", text)
    text = "".join(p.replace(":", "\0") if i % 2 else p for i, p in enumerate(parts))
    text = _URL_PASSWORD.sub(lambda found: f"{found[1]}:{mask(found[2])}@", text)
    return _SETTING.sub(lambda found: found[1] + mask(found[2]), text).replace("\0", ":")


def redact(text: str) -> str:
    text = mask_urls(text)
    for secret in sorted(_known, key=len, reverse=True):
        text = text.replace(secret, MASK)
    return text
