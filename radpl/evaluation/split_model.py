"""The complete model of one split, which takes raw samples and not the experiment's features."""

from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.results import Result
from radpl.evaluation.trial import MODEL_FILE
from radpl.model import Model
from radpl.model.files import model_from_bytes
from radpl.storage.record import Lineage, Measurement, Record


def fitted_part(features: FeatureSet, result: Result) -> Model:
    """Return the stages and the classifier that a split fitted, with its training set and its held-out accuracy."""
    own = Model.of(model_from_bytes(result.files[MODEL_FILE]))
    measured_on = "test samples of an experiment's " + (f"split {result.split}" if result.split else "first split")
    measurement = Measurement(result.accuracy or 0.0, result.n_test, result.n_test, measured_on)
    own = own.with_training_set(features.training_set(result.training_rows))
    return own.recording(Record(Lineage(), [measurement]))


def whole_model(features: FeatureSet, own: Model) -> Model:
    """Put the experiment's feature stages before what a split fitted."""
    return Model.assembled([*features.stages, *own.stages, own.classifier], own.trained_on)


def behind_stages_of(other: Model, own: Model) -> Model:
    """Return what ``whole_model`` does, with the feature stages taken from the whole model of another split."""
    shared = other.stages[: len(other.stages) - len(own.stages)]
    return Model.assembled([*shared, *own.stages, own.classifier], own.trained_on)
