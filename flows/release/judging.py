"""Taking a challenger through the gate, against the version that has an alias in the registry."""

from flows.release.kept import KeptSamples
from flows.tracking.models import downloaded_model
from flows.tracking.registry import Registry
from flows.workspace import Workspace
from radpl.model import Model
from radpl.model.files import load_model
from radpl.release.contenders import Challenger, Champion, record_of
from radpl.release.gate import Requirements, judged
from radpl.storage.record import Measurement


def judged_against(
    workspace: Workspace, registry: Registry, champion: int | None, challenger: Challenger, requirements: Requirements
) -> Model:
    """Return the challenger's model with the verdict in its record."""
    kept = KeptSamples(workspace.state / "held-out")
    if challenger.evaluation_set:
        kept.keep(challenger.evaluation_set)
    if champion is None:
        return judged(challenger, None, requirements)
    with downloaded_model(workspace, f"models:/{registry.name}/{champion}") as path:
        model = Model.of(load_model(path))
        record = record_of(model)
        holdouts = filter(None, [record.holdout, record.baseline.holdout if record.baseline else None])
        samples = kept.read({digest for holdout in holdouts for digest in holdout.digests})
        return judged(challenger, Champion(model, _measurements(registry, champion, model), samples), requirements)


def _measurements(registry: Registry, number: int, model: Model) -> list[Measurement]:
    """Return the accuracies that are known of a registered model."""
    if model.trained_on and model.trained_on.record:
        return model.trained_on.record.measurements
    # An earlier release kept no record. Its run has an accuracy, from about as many samples as it was trained on.
    accuracy, sizes = registry.accuracy(registry.version(number)), model.classifier.class_sizes_
    if accuracy is None or sizes is None:
        return []
    return [Measurement(accuracy, int(sizes.sum()), int(sizes.sum()), "samples")]
