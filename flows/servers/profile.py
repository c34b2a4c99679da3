"""The server that the user's Prefect profile names. We read the file, as Prefect reads its settings only once."""

import os
import tomllib
from pathlib import Path

from flows._utils.console import say
from radpl.errors import RadplError

API_URL = "PREFECT_API_URL"
PATIENCE_SECONDS = 5


def adopt_profile(*, has_project_server: bool = False) -> None:
    """Copy the active profile's settings into the environment, if its server answers and no other is named.

    Prefect would not find the profile itself, because commands set its home to the workspace's. If the project's files
    name a server, that one is used, with the profile's other settings, such as a key.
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
    """Return whether the server responds at all. An error status counts, as the server may want a key."""
    import httpx

    try:
        httpx.get(f"{address.rstrip('/')}/health", timeout=PATIENCE_SECONDS)
    except (httpx.TransportError, httpx.InvalidURL):
        return False
    return True
