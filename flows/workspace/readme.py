"""A workspace's README, which tells whoever gets the workspace what to install and what to run."""

import json
import re
from importlib import metadata
from pathlib import Path
from urllib.parse import urlsplit

from flows.workspace.folder import git
from flows.workspace.pipeline_file import TEMPLATE
from radpl._utils.atomic import write_bytes

#: The second name is for a folder that has a README of its own.
README_NAMES = ("README.md", "README.radpl.md")
#: The part of the README that names the installed version. The rest is the user's to edit.
INSTALL_SECTION = re.compile(rb"(?<=<!-- radpl prepare renews this part -->).*?(?=<!-- end -->)", re.DOTALL)
PACKAGE_FOLDER = Path(__file__).parents[2]


def write_readme(folder: Path) -> Path | None:
    """Write the README, or renew the version that it names. Return its path, or None if both names are taken."""
    paths = [folder / name for name in README_NAMES]
    ours = [path for path in paths if path.is_file() and INSTALL_SECTION.search(path.read_bytes())]
    has_own = any(path.name.lower().startswith("readme") for path in folder.iterdir())
    path = ours[0] if ours else paths[has_own]
    if path.exists() and not ours:
        return None
    content = (path if ours else TEMPLATE / "README.md").read_bytes()
    write_bytes(path, INSTALL_SECTION.sub(lambda _: _install_section().encode(), content))
    return path


def _install_section() -> str:
    version, (address, commit) = metadata.version("radpl"), _origin()
    lines = [f"This workspace was made with radpl {version}{f', at commit {commit}' if commit else ''}."]
    lines.append("radpl is not on PyPI, so install it from its source, with Python 3.11 or later.")
    if not address:
        kind = "the repository's address, such as https://… or file:///path" if commit else "its folder or wheel"
        lines.append(f"Ask whoever gave you this workspace for it, and replace SOURCE with {kind}.")
    target = f"git+{address or 'SOURCE'}@{commit}" if commit else "SOURCE"
    return "\n".join(["", *lines, "", "```sh", f'pip install "{target}"', "```", ""])


def _origin() -> tuple[str | None, str | None]:
    """Return the address and the commit of the repository that radpl was installed from, as far as they are known.

    A path on this machine is of no use to others, and an address is given without its credentials.
    """
    if (PACKAGE_FOLDER / ".git").exists():
        return None, git(PACKAGE_FOLDER, "rev-parse", "HEAD")
    record = json.loads(metadata.distribution("radpl").read_text("direct_url.json") or "{}")
    commit, address = record.get("vcs_info", {}).get("commit_id"), urlsplit(record.get("url", ""))
    if not commit or address.scheme not in ("http", "https"):
        return None, commit
    return address._replace(netloc=address.netloc.rpartition("@")[2]).geturl(), commit
