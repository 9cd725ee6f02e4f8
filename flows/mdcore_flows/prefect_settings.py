"""What can be known and set about Prefect without the two seconds that importing it takes."""

import os
import re
from pathlib import Path

SERVED = "_MDCORE_SERVED"  # Set by `mdcore serve`, for its flows' processes.
_NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
}


def turn_off_telemetry() -> None:
    for name, value in _NO_TELEMETRY.items():
        os.environ.setdefault(name, value)


def api_is_configured() -> bool:
    if os.environ.get("PREFECT_API_URL"):
        return True
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    profiles = Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml"))
    files = [profiles, Path(".env"), Path("prefect.toml"), Path("pyproject.toml")]
    mention = re.compile(rb"PREFECT_API_URL|\[(tool\.prefect\.)?api\]|api\.url")
    if not any(
        os.access(f, os.R_OK) and f.is_file() and mention.search(f.read_bytes()) for f in files
    ):
        return False
    turn_off_telemetry()
    from prefect.settings import get_current_settings

    return bool(get_current_settings().api.url)
