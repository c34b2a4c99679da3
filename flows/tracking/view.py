"""The page that `radpl ui` opens."""

import json

from flows.tracking.links import TRAINING_VIEW
from flows.tracking.parameters import differing_parameters
from flows.tracking.tracker import Tracker

VIEW = "radpl"
METRICS = ("accuracy_mean", "accuracy_std", "macro_f1_mean", "train_seconds_mean")
#: The parameters to show while no two runs of a method differ.
PARAMETERS = ("n_atoms", "train_per_class", "seed")


def runs_page(tracker: Tracker) -> str:
    """The runs table of the experiment that was last worked on: what differs between its runs, and their scores."""
    note = tracker.workspace.last_experiment
    with tracker.errors():
        if not (experiments := tracker.experiments()):
            return f"#/experiments?{TRAINING_VIEW}"
        name = note.read_text() if note.exists() else None
        chosen = next((found for found in experiments if found.name == name), experiments[0]).experiment_id
        parents = tracker.parents(chosen)
        columns = [f"metrics.`{name}`" for name in METRICS]
        columns += [f"params.`{name}`" for name in differing_parameters(parents) or PARAMETERS]
        if any("dvc.experiment" in run.data.tags for run in parents):
            columns.append("tags.`dvc.experiment`")
        # This is how the UI stores a saved view.
        view = json.dumps({"selectedColumns": columns})
        tracker.client.set_experiment_tag(chosen, f"mlflow.sharedViewState.{VIEW}", view)
    return f"#/experiments/{chosen}/runs?{TRAINING_VIEW}&viewStateShareKey={VIEW}"
