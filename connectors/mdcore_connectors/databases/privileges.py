"""What can be said of privileges without knowing the database."""

import re

from mdcore_connectors.errors import WarehouseError

_DENIED = re.compile(r"(?i)denied|privilege|permission|not authorized|must be owner|read.?only")


def sounds_denied(error: WarehouseError) -> bool:
    return bool(_DENIED.search(getattr(error, "detail", "")))


def grants_in_words(schema: str | None, store: str | None) -> dict[str, str]:
    places = " and ".join(dict.fromkeys(filter(None, (schema, store)))) or "the database"
    return {
        "read": "Grant SELECT on the table.",
        "create_schema": f"Create {places}, or allow this user to.",
        "create_table": f"Allow this user to create tables in {places}, and to insert rows.",
        "write": f"Grant INSERT, UPDATE and DELETE on this user's tables in {places}.",
        "create_view": f"Allow this user to create and replace views in {places}.",
        "drop": f"Allow this user to drop its own tables and views in {places}.",
    }
