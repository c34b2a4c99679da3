"""Checking that an exported graph gives the same results as its model."""

from dataclasses import replace
from typing import Any

import numpy as np

from radpl.errors import RadplError
from radpl.export.stages import takes_images
from radpl.features.bank import CandidateRows
from radpl.features.networks.runtime import failure_cause, open_session
from radpl.features.projections import Projection
from radpl.images.pixels import resize, to_colour, to_grey
from radpl.model import Model
from radpl.solvers.kernel.gaussians import Gaussian
from radpl.solvers.kernel.pair import KernelPair
from radpl.solvers.scores.calibration import TINY

#: Extra outputs that only the checked copy of the graph has. Probabilities of 0 or 1 could hide an earlier fault.
INNER_OUTPUTS = ("features", "residuals")
#: The largest error allowed. It is relative for the features and the residuals, and absolute for the scores.
TOLERANCE = 0.01
TRIAL_ROWS = 32


def check_export(graph: bytes, model: Model) -> None:
    """Run the graph and the model on a few test inputs, and raise an error if they disagree."""
    session = open_session(graph, "the exported graph")
    if not takes_images(model):
        rows = _trial_rows(model)
        _check_outputs(_run(session, {"rows": rows}), model, rows.astype(np.float64), is_blank=False)
        return
    for image in _trial_images():
        (is_blank,) = model[0].finds_blank([image])
        _check_outputs(_run(session, {"image": image}), model, [image], is_blank=is_blank)


def _run(session: Any, inputs: dict[str, np.ndarray]) -> list[np.ndarray]:
    try:
        return session.run([*INNER_OUTPUTS, "probabilities", "familiarity"], inputs)
    except Exception as error:  # ONNX Runtime's errors share no narrower base
        raise RadplError(f"the exported graph does not run ({failure_cause(error)})") from error


def _check_outputs(outputs: list[np.ndarray], model: Model, samples: Any, *, is_blank: bool) -> None:
    features, residuals, probabilities, familiarity = outputs
    classifier, wanted_features = model.classifier, model.inputs(samples)
    inputs: Any = features
    if getattr(classifier, "intake_", None):
        wanted_features = classifier._rows(wanted_features)
        inputs = CandidateRows.of(features, list(classifier.features_), classifier.intake_, classifier.pretrained_)
    elif hasattr(classifier, "feature_names_in_"):
        inputs = Model.of(classifier).inputs(features)
    _, wanted_probabilities, wanted_familiarity = classifier.assess(inputs)
    errors = {
        "features": _relative_error(features, np.asarray(wanted_features)),
        "residuals": _relative_error(residuals.clip(0), classifier.residuals(inputs) ** 2),
        "probabilities": np.abs(probabilities - wanted_probabilities).max(),
        "familiarity": np.abs(familiarity - np.where(is_blank, 0, wanted_familiarity)).max(),
    }
    for name, error in errors.items():
        if not error <= TOLERANCE:  # NaN too
            raise RadplError(f"the exported graph's {name} are off the model's by {error:.2g}, so nothing was written")


def _relative_error(found: np.ndarray, wanted: np.ndarray) -> float:
    return float(np.linalg.norm(found - wanted) / (np.linalg.norm(wanted) + TINY))


def _trial_images() -> list[np.ndarray]:
    """Return the images to check on: a large one, a small one, a tall grey one, and noise."""
    from sklearn.datasets import load_sample_images

    scene, flower = load_sample_images().images
    noise = np.random.RandomState(0).randint(0, 256, (90, 70, 3), np.uint8)
    return [scene, resize(flower, (40, 56)), to_colour(to_grey(resize(flower, (300, 100)))), noise]


def _trial_rows(model: Model) -> np.ndarray:
    """Return the rows to check on. They lie near the training samples, since far from those every kernel is 0."""
    classifier, pair, rng = model.classifier, model.classifier.pair_, np.random.RandomState(0)
    if isinstance(pair, KernelPair):
        points = pair.landmarks[rng.randint(len(pair.landmarks), size=TRIAL_ROWS)]
        rows = np.hstack([_samples_at(points, term) for term in pair.kernel.terms])
    else:
        rows = pair.synthesis.T[rng.randint(pair.synthesis.shape[1], size=TRIAL_ROWS)]
    rows = rows + 0.3 * rows.std(axis=0) * rng.randn(*rows.shape)
    if standardiser := getattr(classifier, "standardiser_", None):
        rows = rows * standardiser.spreads + standardiser.means
    for stage in reversed(model.stages):
        if isinstance(stage, Projection):
            rows = rows @ np.linalg.pinv(stage.components_.T) + stage.mean_
        else:
            rows = rows @ stage._random_matrix()
    return rows.astype(np.float32)


def _samples_at(points: np.ndarray, term: Gaussian) -> np.ndarray:
    """Return samples that a kernel's term maps to roughly these points."""
    unwhiten = replace(term.whitener, gains=1 / term.whitener.gains)
    return unwhiten(points[:, slice(*term.columns)] / term.stretch + term.centre)
