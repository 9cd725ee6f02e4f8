"""Errors for a folder or a bucket that refuses a request, with the permission that it lacks."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from mdcore_connectors.errors import WarehouseError
from mdcore_connectors.location import Location
from mdcore_connectors.redaction import redact

Action = Literal["list", "read", "write", "delete"]
_LIBRARIES = ("obstore", "deltalake", "_internal")  # The last is where deltalake's errors stand.
_S3_ACTIONS = {
    "list": "s3:ListBucket",
    "read": "s3:GetObject",
    "write": "s3:PutObject",
    "delete": "s3:DeleteObject",
}
_ROLES = {"gs": "roles/storage.objectUser", "az": "Storage Blob Data Contributor"}
_WRONG_KEYS = re.compile(r"InvalidAccessKeyId|SignatureDoesNotMatch|ExpiredToken|InvalidToken")
_DENIED = re.compile(r"403 Forbidden|401 Unauthorized|AccessDenied|lacked the necessary privileges")
_PASSING = re.compile(r"error sending request|timed out|status code:? (5\d\d|429|408)")
_COLOURS_AND_ARROWS = re.compile(r"\x1b\[\d*m|↳")


class StorageError(WarehouseError):
    def __init__(self, problem: str, remedy: str = "", transient: bool = False) -> None:
        super().__init__(f"{problem} {remedy}".strip(), transient)
        self.problem, self.remedy = redact(problem), remedy


def _how_to_grant(location: Location, action: Action) -> str:
    if location.kind == "folder":
        return "Let this user read and write in the folder."
    if location.backend != "s3":
        return f"Give this identity the role {_ROLES[location.backend]} there."
    path = location.uri.partition("://")[2]
    resource = path.partition("/")[0] if action == "list" else f"{path}/*"
    return f"Allow the IAM action {_S3_ACTIONS[action]} on arn:aws:s3:::{resource}."


@contextmanager
def storage_errors(location: Location, action: Action) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) or type(error).__module__.startswith(_LIBRARIES):
            raise _explained(location, action, error) from None
        raise


def _explained(location: Location, action: Action, error: Exception) -> StorageError:
    """The libraries give most failures one type, so only their words tell them apart."""
    words = " ".join(_COLOURS_AND_ARROWS.sub("", str(error)).partition("Debug source")[0].split())
    start = f"Cannot {action} {'in ' * (action != 'list')}{location}"
    if found := _WRONG_KEYS.search(words):
        return StorageError(f"{start}: its keys were refused ({found[0]}).", "Renew them.")
    if isinstance(error, PermissionError) or _DENIED.search(words):
        return StorageError(f"{start}: access was denied.", _how_to_grant(location, action))
    if "NoSuchBucket" in words:
        return StorageError(f"{start}: there is no such bucket.", "Create it, or correct the URL.")
    # A server's answer may quote the request's signature, so it is left out.
    problem = f"{start}: {words.partition('<')[0][:400].rstrip(':. ')}."
    if location.kind == "folder":
        return StorageError(problem, "Check its free space and access.")
    remedy = "Check the endpoint, the region and the network."
    return StorageError(problem, remedy, transient=bool(_PASSING.search(words)))
