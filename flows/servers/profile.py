"""The server that the user's Prefect profile names. Prefect itself cannot be asked, as it reads its settings once."""

import os
import tomllib
from pathlib import Path

from flows._utils.console import say
from radpl.errors import RadplError

API_URL = "PREFECT_API_URL"
PATIENCE_SECONDS = 5


def adopt_profile(*, has_project_server: bool = False) -> None:
    """Unless the environment names a server, put the active profile's settings there if its server answers.

    A command gives Prefect the workspace's own home, where it would find no profile. A server that the project's files
    name takes the place of the profile's, whose other settings, such as a key, still count.
    """
    if os.environ.get(API_URL) and not has_project_server:
        return
    name, settings = _active_profile()
    if not (address := os.environ.get(API_URL) or settings.get(API_URL)):
        return
    if not has_project_server and not _answers(address):
        say(f"warning: the server of the Prefect profile {name} does not answer, so this run is recorded here")
        return
    for key, value in settings.items():
        os.environ.setdefault(key, value)
    os.environ[API_URL] = address
    # The workspace's home has no profile of that name.
    os.environ.setdefault("PREFECT_PROFILES_PATH", str(_profiles_file()))


def _profiles_file() -> Path:
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect")
    return Path(os.environ.get("PREFECT_PROFILES_PATH") or home / "profiles.toml").expanduser()


def _active_profile() -> tuple[str, dict[str, str]]:
    path = _profiles_file()
    if not path.is_file():
        return "", {}
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8"))
        name = os.environ.get("PREFECT_PROFILE") or content.get("active", "")
        settings = content.get("profiles", {}).get(name, {})
        return name, {key: str(value) for key, value in settings.items() if isinstance(value, str | int | float)}
    except (ValueError, AttributeError) as error:
        raise RadplError(f"{path}: cannot read Prefect's profiles ({error})") from error


def _answers(address: str) -> bool:
    """Any answer will do, as the server may want a key."""
    import httpx

    try:
        httpx.get(f"{address.rstrip('/')}/health", timeout=PATIENCE_SECONDS)
    except (httpx.TransportError, httpx.InvalidURL):
        return False
    return True
