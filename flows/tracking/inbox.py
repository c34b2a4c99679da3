"""Logging what an inbox has brought, as an MLflow run for each batch of predictions."""

import re
from collections import Counter
from dataclasses import dataclass

from mlflow.entities import Metric, Param, RunTag

from flows.tracking.tracker import Tracker, now
from radpl._utils.digest import digest
from radpl.release.drift import Unfamiliar

#: A run's tag for the time of its last prediction.
UNTIL = "radpl.labelled_until"


@dataclass(frozen=True)
class InboxLog:
    tracker: Tracker
    name: str

    @property
    def experiment(self) -> str:
        return f"inbox {self.name}"

    def logged_until(self) -> str:
        """Return the time of the last prediction that a finished run has counted."""
        with self.tracker.errors():
            if (experiment := self.tracker.client.get_experiment_by_name(self.experiment)) is None:
                return ""
            runs = self.tracker.search([experiment.experiment_id], "attributes.status = 'FINISHED'")
        return max((run.data.tags.get(UNTIL, "") for run in runs), default="")

    def add(
        self, rows: list[dict[str, str]], classes: list[str], unfamiliar: Unfamiliar | None, problems: list[str]
    ) -> None:
        counts = Counter(row["label"] for row in rows)
        n_rejected = counts.pop("", 0)
        metrics: dict[str, float] = {"n_labelled": len(rows), "n_rejected": n_rejected, "n_skipped": len(problems)}
        metrics |= {_metric_name(label): counts[label] / len(rows) for label in {*classes, *counts}}
        until = max(row["labelled_at"] for row in rows)
        tags = {UNTIL: until}
        if unfamiliar:
            metrics |= {"unfamiliar_share": unfamiliar.share, "drift": unfamiliar.is_drift}
        if unfamiliar and unfamiliar.is_drift:
            tags["mlflow.note.content"] = f"Drift: {unfamiliar}."
        client, contents = self.tracker.client, digest([row["digest"] for row in rows])
        with self.tracker.run(self.experiment, until[:16].replace("T", " "), self.experiment, contents) as run_id:
            client.log_batch(
                run_id,
                [Metric(key, float(value), now(), 0) for key, value in metrics.items()],
                [Param("model", self.name), Param("version", rows[-1]["version"])],
                [RunTag(key, value) for key, value in tags.items()],
            )
            if problems:
                client.log_text(run_id, "\n".join(problems) + "\n", "skipped.txt")


def _metric_name(label: str) -> str:
    """Return the name of the metric for a label's share.

    MLflow allows few characters, so a digest keeps apart labels that differ only in other characters.
    """
    plain = re.sub(r"[^\w\- ]", "_", label)[:100]
    return f"share.{plain}" if plain == label else f"share.{plain}.{digest(label)[:6]}"
