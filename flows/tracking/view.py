"""The saved view of an experiment's table of runs, which every link to MLflow opens."""

import json

from flows.tracking.links import TRAINING_VIEW, VIEW, table_page
from flows.tracking.parameters import differing_parameters
from flows.tracking.tracker import Tracker

METRICS = ("accuracy_mean", "macro_f1_mean", "train_seconds_mean")
#: The parameters to show as long as no two runs of a method differ in any.
PARAMETERS = ("n_atoms", "train_per_class", "seed")


def save_view(tracker: Tracker, experiment_id: str, metric: str = "accuracy") -> None:
    """Choose the table's columns: the scores, led by ``metric``, and the parameters in which the runs differ."""
    parents = tracker.parents(experiment_id)
    columns = [f"metrics.`{name}`" for name in dict.fromkeys([f"{metric}_mean", f"{metric}_std", *METRICS])]
    columns += [f"params.`{name}`" for name in differing_parameters(parents) or PARAMETERS]
    if any("dvc.experiment" in run.data.tags for run in parents):
        columns.append("tags.`dvc.experiment`")
    # This is how MLflow's UI stores a saved view.
    view = json.dumps({"selectedColumns": columns})
    tracker.client.set_experiment_tag(experiment_id, f"mlflow.sharedViewState.{VIEW}", view)


def prepare_tables(tracker: Tracker) -> str:
    """Give a view to each experiment that has none, and return the page of the one that was last worked on."""
    note = tracker.workspace.last_experiment
    last_name = note.read_text() if note.exists() else None
    with tracker.errors():
        experiments = tracker.experiments()
        for experiment in experiments:
            if f"mlflow.sharedViewState.{VIEW}" not in experiment.tags:  # it is from an earlier release, or of models
                save_view(tracker, experiment.experiment_id)
    if not experiments:
        return f"#/experiments?{TRAINING_VIEW}"
    last = next((experiment for experiment in experiments if experiment.name == last_name), experiments[0])
    return table_page(last.experiment_id)
