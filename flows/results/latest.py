"""The MLflow runs that the current results came from. Run ids differ between stores, so DVC does not track them."""

import json
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from flows.workspace import Workspace
from radpl._utils.atomic import write_text
from radpl._utils.digest import digest, files_digest

if TYPE_CHECKING:
    from flows.config.plan import Plan
    from flows.results.summary import MethodRun

#: The key of the table of results among the artifacts in Prefect's UI.
ARTIFACT_KEY = "results"


@dataclass(frozen=True)
class LatestRuns:
    run_ids: dict[str, str]
    #: The results table, with links to the runs.
    markdown: str

    @staticmethod
    def key(plan: str, experiment: str | None, method: str) -> str:
        return f"{plan}/{experiment}/{method}"

    @classmethod
    def ids_of(cls, finished: "list[tuple[Plan, list[MethodRun]]]") -> dict[str, str]:
        return {
            cls.key(plan.full_name, run.arm.experiment, run.arm.method): run.run_id
            for plan, runs in finished
            for run in runs
        }

    def save(self, workspace: Workspace) -> None:
        write_text(workspace.state / "latest.json", json.dumps(asdict(self) | {"stamp": _stamp(workspace)}))

    @classmethod
    def load(cls, workspace: Workspace) -> "LatestRuns | None":
        """Return the saved ids, or None if the store has changed or the results came from `dvc pull`."""
        try:
            content = json.loads((workspace.state / "latest.json").read_bytes())
        except FileNotFoundError:
            return None
        return cls(**content) if content.pop("stamp") == _stamp(workspace) else None


def _stamp(workspace: Workspace) -> str:
    store = "sqlite:////mlflow.db" if workspace.has_own_store else workspace.tracking_uri
    return digest(store, workspace.database.exists(), files_digest(workspace.results))
