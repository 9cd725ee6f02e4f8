"""Turning a location into the settings with which each library reaches its object storage.

The libraries read different parts of the AWS environment, and some read no profile. So the settings
are worked out once, here. With no keys to be found, each library asks for the machine's role.
"""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from mdcore_connectors.errors import SourceError
from mdcore_connectors.extras import require
from mdcore_connectors.location import Location
from mdcore_connectors.redaction import remember_secret, remember_secrets_in

# The variables from which the libraries take the secrets of the other clouds.
_OTHER_SECRETS = (
    "AZURE_STORAGE_ACCOUNT_KEY",
    "AZURE_STORAGE_ACCESS_KEY",
    "AZURE_STORAGE_SAS_KEY",
    "AZURE_STORAGE_SAS_TOKEN",
    "AZURE_STORAGE_TOKEN",
    "AZURE_CLIENT_SECRET",
    "GOOGLE_SERVICE_ACCOUNT_KEY",
)


@dataclass(frozen=True, repr=False)
class _S3Settings:
    endpoint: str | None = None
    region: str | None = None
    anonymous: bool = False
    keys: dict[str, str] = field(default_factory=dict)


def storage_options(location: Location) -> dict[str, str]:
    """The `storage_options` of Polars and deltalake. Ask again after a pause: keys may expire."""
    for name in _OTHER_SECRETS:
        remember_secret(os.environ.get(name, ""))
    if location.backend != "s3":
        return {}
    s3 = _s3_settings(location)
    options = {
        "aws_endpoint": s3.endpoint,
        "aws_region": s3.region,
        "aws_allow_http": "true" if (s3.endpoint or "").startswith("http://") else None,
        "aws_skip_signature": "true" if s3.anonymous else None,
        **{f"aws_{name}": value for name, value in s3.keys.items()},
    }
    return {name: value for name, value in options.items() if value}


def object_store(location: Location, **settings: Any) -> Any:
    """An obstore store for the location's whole bucket. `settings` go to obstore's `from_url`."""
    stores = require("obstore.store", "s3", "Object storage")
    config = storage_options(location)
    client = {"allow_http": True} if config.pop("aws_allow_http", None) else None
    bucket, _ = bucket_and_key(location.uri)
    try:
        return stores.from_url(bucket, config=config, client_options=client, **settings)
    except require("obstore.exceptions", "s3", "Object storage").BaseError as error:
        cause = str(error).partition("\n")[0]
        raise SourceError(
            f"{location} cannot be opened ({cause}). Correct the URL or the environment."
        ) from None


def bucket_and_key(uri: str) -> tuple[str, str]:
    """s3://bucket and a/b, for s3://bucket/a/b."""
    scheme, _, rest = uri.partition("://")
    bucket, _, key = rest.partition("/")
    return f"{scheme}://{bucket}", key


def iceberg_properties(location: Location) -> dict[str, str]:
    """The properties with which pyiceberg reads a table's files."""
    if location.backend not in ("s3", "iceberg"):
        return {}
    s3 = _s3_settings(location)
    properties = {
        "s3.endpoint": s3.endpoint,
        "s3.region": s3.region,
        "s3.anonymous": "true" if s3.anonymous else None,
        **{f"s3.{name.replace('_', '-')}": value for name, value in s3.keys.items()},
    }
    return {name: value for name, value in properties.items() if value}


def _s3_settings(location: Location) -> _S3Settings:
    given, env = dict(location.options), os.environ
    if given.get("anonymous", "true") not in ("true", "false"):
        raise SourceError("The option `anonymous` has no such value. Write true or false.")
    s3 = _S3Settings(
        given.get("endpoint") or env.get("AWS_ENDPOINT_URL_S3") or env.get("AWS_ENDPOINT_URL"),
        given.get("region") or env.get("AWS_REGION") or env.get("AWS_DEFAULT_REGION"),
        given.get("anonymous") == "true",
    )
    if not s3.anonymous:
        s3 = _with_keys(s3, given.get("profile"))
    for secret in s3.keys.values():
        remember_secret(secret)
    if s3.endpoint:
        remember_secrets_in(s3.endpoint)
        _check_endpoint(s3.endpoint)
    # Without a region, pyiceberg would ask Amazon about a bucket that is somewhere else.
    return replace(s3, region=s3.region or ("us-east-1" if s3.endpoint else None))


def _check_endpoint(endpoint: str) -> None:
    try:
        parts = urlsplit(endpoint)
        is_url = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_url = False
    if not is_url or "@" in endpoint or " " in endpoint:
        raise SourceError("The S3 endpoint cannot be read. Write it as https://host:port.")


def _with_keys(s3: _S3Settings, profile: str | None) -> _S3Settings:
    """As for the AWS command: a profile that is asked for wins, and then the environment's keys."""
    env = os.environ
    if not profile and env.get("AWS_ACCESS_KEY_ID") and env.get("AWS_SECRET_ACCESS_KEY"):
        names = ("access_key_id", "secret_access_key", "session_token")
        return replace(s3, keys={name: env.get(f"AWS_{name.upper()}", "") for name in names})
    files = (
        env.get("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials"),
        env.get("AWS_CONFIG_FILE", "~/.aws/config"),
    )
    has_profiles = any(Path(file).expanduser().is_file() for file in files)
    return _from_profile(s3, profile) if profile or env.get("AWS_PROFILE") or has_profiles else s3


def _from_profile(s3: _S3Settings, profile: str | None) -> _S3Settings:
    sessions = require("botocore.session", "s3", "An AWS profile")
    errors = require("botocore.exceptions", "s3", "An AWS profile")
    try:
        session = sessions.Session(profile=profile)
        config, found = session.get_scoped_config(), session.get_credentials()
        frozen = found and found.get_frozen_credentials()
    except (errors.BotoCoreError, errors.ClientError) as error:
        raise SourceError(
            f"The AWS profile cannot be used ({error}). Correct it, or log in again."
        ) from None
    keys = frozen and {
        "access_key_id": frozen.access_key,
        "secret_access_key": frozen.secret_key,
        "session_token": frozen.token or "",
    }
    endpoint, region = s3.endpoint or config.get("endpoint_url"), s3.region or config.get("region")
    return _S3Settings(endpoint, region, keys=keys or {})
