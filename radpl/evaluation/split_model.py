"""The complete model of one split, which takes raw samples and not the experiment's features."""

from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.results import Result
from radpl.evaluation.trial import MODEL_FILE
from radpl.model import Model
from radpl.model.files import model_from_bytes
from radpl.storage.record import Lineage, Measurement, Record


def first_split_model(features: FeatureSet, result: Result) -> Model:
    """Put the experiment's feature stages before the first split's saved model, and record its held-out accuracy."""
    own = Model.of(model_from_bytes(result.files[MODEL_FILE]))
    steps = [*features.stages, *own.stages, own.classifier]
    model = Model.assembled(steps, features.training_set(result.training_rows))
    measured_on = "test samples of an experiment's first split"
    measurement = Measurement(result.accuracy or 0.0, result.n_test, result.n_test, measured_on)
    return model.recording(Record(Lineage(), [measurement]))
