"""The table of methods that params.yaml and --method name."""

from collections.abc import Container
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from sklearn.base import BaseEstimator, ClassifierMixin, OutlierMixin

from radpl._utils.checks import arguments, check_known
from radpl._utils.import_paths import imported
from radpl.base import OwnEstimator
from radpl.errors import RadplError, unknown_name


class Input(Enum):
    """What an experiment on images gives a method."""

    #: The experiment's features.
    FEATURES = auto()
    #: The candidate sets of the images, which the method chooses among.
    CANDIDATES = auto()
    #: The images themselves, which the method runs a network on.
    IMAGES = auto()


@dataclass(frozen=True)
class Method:
    title: str
    #: The import path of its class, which is imported only when the method is used.
    path: str
    settings: dict[str, Any] = field(default_factory=dict)
    takes: Input = Input.FEATURES
    #: The scikit-learn mixin that its class has to have.
    mixin: type = ClassifierMixin

    @property
    def starts_from_images(self) -> bool:
        """Whether it ignores an experiment's features, and has a setting ``network`` for its own."""
        return self.takes is not Input.FEATURES

    @property
    def estimator(self) -> type[BaseEstimator]:
        found = imported("method", self.path)
        if not (isinstance(found, type) and issubclass(found, self.mixin) and issubclass(found, BaseEstimator)):
            raise RadplError(f"'{self.path}' is not a scikit-learn classifier")
        return found


AUTO, ANOMALY = "radpl-auto", "radpl-anomaly"
#: The classifiers.
METHODS = {
    "radpl": Method("RA-DPL", "radpl.estimators.radpl.RADPL"),
    "radpl-robust": Method("RA-DPL (robust)", "radpl.estimators.radpl.RADPL", {"robust": True}),
    "radpl-paper": Method("RA-DPL (as printed)", "radpl.estimators.radpl.RADPL", {"solver": "paper"}),
    # Like SRC, these keep an atom per sample whatever the experiment's number of atoms.
    "radpl-kernel": Method("RA-DPL (kernel)", "radpl.estimators.kernel.KernelRADPL", {"n_atoms": None}),
    AUTO: Method("RA-DPL (auto)", "radpl.estimators.auto.AutoRADPL", {"n_atoms": None}, takes=Input.CANDIDATES),
    "dpl": Method("DPL", "radpl.baselines.DPL"),
    # SRC keeps every training sample, whatever the experiment's number of atoms.
    "src": Method("SRC", "radpl.baselines.SRC", {"n_atoms": None}),
    "ksvd": Method("K-SVD", "radpl.baselines.KSVD"),
    "dksvd": Method("D-KSVD", "radpl.baselines.DKSVD"),
    "lcksvd1": Method("LC-KSVD1", "radpl.baselines.LCKSVD", {"version": 1}),
    "lcksvd2": Method("LC-KSVD2", "radpl.baselines.LCKSVD", {"version": 2}),
    "dlsi": Method("DLSI", "radpl.baselines.DLSI"),
    "copar": Method("COPAR", "radpl.baselines.COPAR"),
    "fddl": Method("FDDL", "radpl.baselines.FDDL"),
    "lrsdl": Method("LRSDL", "radpl.baselines.LRSDL"),
    "addl": Method("ADDL", "radpl.baselines.ADDL"),
    "ridge": Method("Ridge", "radpl.baselines.Ridge"),
    "svm": Method("Linear SVM", "radpl.baselines.LinearSVM"),
    "nn": Method("Nearest neighbour", "radpl.baselines.NearestNeighbour"),
    "rbf-svm": Method("RBF SVM", "radpl.baselines.RbfSVM"),
    "kernel-ridge": Method("Kernel ridge", "radpl.baselines.KernelRidge"),
    "logistic": Method("Logistic regression", "radpl.baselines.Logistic"),
}
ALL_METHODS = METHODS | {
    ANOMALY: Method(
        "RA-DPL (anomaly)", "radpl.estimators.anomaly.AnomalyDetector", takes=Input.IMAGES, mixin=OutlierMixin
    )
}
ALIASES = {
    "lcksvd": "lcksvd2",
    "linearsvm": "svm",
    "knn": "nn",
    "nearestneighbour": "nn",
    "nearestneighbor": "nn",
    "auto": AUTO,
    "anomaly": ANOMALY,
    "anomalydetector": ANOMALY,
    "kernelradpl": "radpl-kernel",
    "autoradpl": AUTO,
    "svmrbf": "rbf-svm",
    "svc": "rbf-svm",
    "krr": "kernel-ridge",
    "logreg": "logistic",
    "logisticregression": "logistic",
}


def find_method(name: str) -> Method:
    """Return the method with this name or import path. Case and hyphens in a name do not matter."""
    if "." in name:
        return Method(name.replace(":", ".").rpartition(".")[2], name)
    return ALL_METHODS[canonical_method(name)]


def canonical_method(name: str) -> str:
    """Return the name as ``ALL_METHODS`` spells it. An import path is returned unchanged."""
    if "." in name:
        return name
    names = {_plain(known): known for known in ALL_METHODS} | ALIASES
    if _plain(name) not in names:
        raise RadplError(unknown_name("method", name, ALL_METHODS))
    return names[_plain(name)]


def make_classifier(name: str, settings: dict[str, Any], offered: dict[str, Any] | None = None) -> BaseEstimator:
    """Build a method's classifier and check its ``settings``. Entries of ``offered`` are used only if it takes them."""
    method = find_method(name)
    try:
        known = arguments(method.estimator)
        check_known(f"setting of {method.title}", settings, known)
        taken = {key: value for key, value in (offered or {}).items() if key in known and value is not None}
        classifier = method.estimator(**taken | method.settings | settings)
    except TypeError as error:
        raise RadplError(f"cannot build {name}: {error}") from error
    if isinstance(classifier, OwnEstimator):
        classifier.check_settings()
    return classifier


def classifier_parameters(classifier: BaseEstimator, given: Container[str] = ()) -> dict[str, Any]:
    """Return the classifier's arguments, for display.

    The seed and the threads are left out unless they are in ``given``, since each split has its own seed and threads
    change no result.
    """
    return {
        name: value
        for name, value in classifier.get_params(deep=False).items()
        if name not in ("random_state", "n_jobs") or name in given
    }


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
