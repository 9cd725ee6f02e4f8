"""From a URL of snowflake-sqlalchemy's form to the connector's arguments."""

import re
from collections.abc import Callable
from typing import Any
from urllib.parse import unquote

import sqlalchemy as sa

from mdcore_connectors.databases.spelling import PLAIN_NAME
from mdcore_connectors.errors import SourceError, suggestion

URL_FORM = "snowflake://user:${PASSWORD}@account/database/schema?warehouse=...&role=..."
_SHORTEST_LOCK_WAIT = 60
# An account or a user can set each of these to a value that would change what mdcore reads or does.
PINNED: dict[str, Any] = {
    "AUTOCOMMIT": True,
    "QUOTED_IDENTIFIERS_IGNORE_CASE": False,
    "MULTI_STATEMENT_COUNT": 1,  # So that a filter cannot end its statement and start another.
    "USE_CACHED_RESULT": False,
    "ROWS_PER_RESULTSET": 0,  # Any other number cuts every result short, without an error.
    "ABORT_DETACHED_QUERY": True,  # A killed run's statement must not go on for hours.
    "DEFAULT_NULL_ORDERING": "LAST",
    "DATE_INPUT_FORMAT": "AUTO",
    "TIME_INPUT_FORMAT": "AUTO",
    "TIMESTAMP_INPUT_FORMAT": "AUTO",
    "PYTHON_CONNECTOR_QUERY_RESULT_FORMAT": "ARROW",
    "CLIENT_TELEMETRY_ENABLED": False,
}


def _truth(text: str) -> bool:
    return ("false", "0", "true", "1").index(text.lower()) > 1


_TEXTS = (
    *("account", "region", "host", "protocol", "user", "password", "application", "query_tag"),
    *("database", "schema", "warehouse", "role", "secondary_roles", "timezone", "authenticator"),
    *("token", "token_file_path", "passcode", "private_key", "private_key_file"),
    *("private_key_file_pwd", "oauth_client_id", "oauth_client_secret", "oauth_scope"),
    *("oauth_token_request_url", "oauth_authorization_url", "oauth_redirect_uri"),
    *("workload_identity_provider", "workload_identity_entra_resource"),
    *("proxy_host", "proxy_user", "proxy_password", "no_proxy"),
)
_NUMBERS = ("port", "proxy_port", "login_timeout", "network_timeout", "client_prefetch_threads")
_TRUTHS = (
    *("client_session_keep_alive", "client_store_temporary_credential", "passcode_in_password"),
    *("client_request_mfa_token", "validate_default_parameters"),
)
_OPTIONS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(_TEXTS, str),
    **dict.fromkeys(_NUMBERS, int),
    **dict.fromkeys(_TRUTHS, _truth),
}
# They say how SQLAlchemy or the connector treat statements and results, which mdcore settles.
_WITHOUT_EFFECT = {
    *("cache_column_metadata", "case_sensitive_identifiers", "enable_decfloat", "numpy"),
    *("enable_structured_type_json", "autocommit", "paramstyle", "arrow_number_to_decimal"),
}


def _options(url: sa.URL) -> dict[str, Any]:
    found = {}
    for given, values in url.normalized_query.items():
        if (name := given.lower()) in _WITHOUT_EFFECT:
            continue
        if name not in _OPTIONS:
            raise SourceError(
                f"The Snowflake URL has the unknown option {given!r}. {suggestion(name, _OPTIONS)}"
            )
        try:
            found[name] = _OPTIONS[name](values[-1])
        except ValueError:
            wanted = "a whole number" if name in _NUMBERS else "true or false"
            raise SourceError(f"In the Snowflake URL, set {given} to {wanted}.") from None
    return found


def url_settings(url: sa.URL) -> dict[str, Any]:
    """What the URL says, by the connector's names. An option overrides the part before it."""
    path = [unquote(part) for part in (url.database or "").split("/") if part]
    if not url.host or len(path) > 2:
        raise SourceError(f"The Snowflake URL cannot be read. Write it as {URL_FORM}")
    given: dict[str, Any] = {"user": url.username, "password": url.password, "account": url.host}
    if url.port or ".snowflakecomputing." in url.host:
        given |= {"host": url.host, "port": url.port, "account": url.host.partition(".")[0]}
    given |= dict(zip(("database", "schema"), path, strict=False)) | _options(url)
    if region := given.pop("region", None):
        given["account"] += "" if "." in given["account"] else f".{region}"
    if "private_key" in given or "private_key_file" in given:
        given.setdefault("authenticator", "SNOWFLAKE_JWT")
    return {name: value for name, value in given.items() if value not in (None, "")}


def connect_arguments(url: sa.URL, wait: float) -> dict[str, Any]:
    settings = url_settings(url)
    parameters = PINNED | {
        "TIMEZONE": settings.pop("timezone", "UTC"),
        "QUERY_TAG": settings.pop("query_tag", "mdcore"),
        "LOCK_TIMEOUT": int(max(wait, _SHORTEST_LOCK_WAIT)),  # Twelve hours by default.
    }
    # The statistics can take longer than a session may be idle.
    defaults = {"client_session_keep_alive": True, "application": "mdcore"}
    own = {
        "session_parameters": parameters,
        "autocommit": True,
        "arrow_number_to_decimal": True,  # Otherwise Arrow brings most decimals as floats.
        # Closing must end the session, with its stage and any statement that still runs.
        "enable_server_session_keep_alive_auto_detection": False,
    }
    return defaults | settings | own


def stored_identifier(text: str) -> str:
    """What Snowflake takes a name in the URL for: upper case, unless it is or needs quoting."""
    if re.fullmatch(r'".+"', text):
        return text[1:-1].replace('""', '"')
    return text.upper() if PLAIN_NAME.fullmatch(text) else text
