"""The table of methods that params.yaml and --method name."""

from collections.abc import Container
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from sklearn.base import BaseEstimator, ClassifierMixin

from radpl import baselines
from radpl._utils.checks import arguments
from radpl.base import Classifier
from radpl.errors import RadplError, unknown_name
from radpl.estimators.auto import AutoRADPL
from radpl.estimators.kernel import KernelRADPL
from radpl.estimators.radpl import RADPL


@dataclass(frozen=True)
class Method:
    title: str
    estimator: type[BaseEstimator]
    settings: dict[str, Any] = field(default_factory=dict)


AUTO = "radpl-auto"
METHODS = {
    "radpl": Method("RA-DPL", RADPL),
    "radpl-robust": Method("RA-DPL (robust)", RADPL, {"robust": True}),
    "radpl-paper": Method("RA-DPL (as printed)", RADPL, {"solver": "paper"}),
    # Like SRC, these keep an atom a sample whatever the experiment's number of atoms.
    "radpl-kernel": Method("RA-DPL (kernel)", KernelRADPL, {"n_atoms": None}),
    AUTO: Method("RA-DPL (auto)", AutoRADPL, {"n_atoms": None}),
    "dpl": Method("DPL", baselines.DPL),
    # SRC keeps every training sample, whatever the experiment's number of atoms.
    "src": Method("SRC", baselines.SRC, {"n_atoms": None}),
    "ksvd": Method("K-SVD", baselines.KSVD),
    "dksvd": Method("D-KSVD", baselines.DKSVD),
    "lcksvd1": Method("LC-KSVD1", baselines.LCKSVD, {"version": 1}),
    "lcksvd2": Method("LC-KSVD2", baselines.LCKSVD, {"version": 2}),
    "dlsi": Method("DLSI", baselines.DLSI),
    "copar": Method("COPAR", baselines.COPAR),
    "fddl": Method("FDDL", baselines.FDDL),
    "lrsdl": Method("LRSDL", baselines.LRSDL),
    "addl": Method("ADDL", baselines.ADDL),
    "ridge": Method("Ridge", baselines.Ridge),
    "svm": Method("Linear SVM", baselines.LinearSVM),
    "nn": Method("Nearest neighbour", baselines.NearestNeighbour),
    "rbf-svm": Method("RBF SVM", baselines.RbfSVM),
    "kernel-ridge": Method("Kernel ridge", baselines.KernelRidge),
    "logistic": Method("Logistic regression", baselines.Logistic),
}
ALIASES = {
    "lcksvd": "lcksvd2",
    "linearsvm": "svm",
    "knn": "nn",
    "nearestneighbour": "nn",
    "nearestneighbor": "nn",
    "auto": AUTO,
    "kernelradpl": "radpl-kernel",
    "autoradpl": AUTO,
    "svmrbf": "rbf-svm",
    "svc": "rbf-svm",
    "krr": "kernel-ridge",
    "logreg": "logistic",
    "logisticregression": "logistic",
}


def find_method(name: str) -> Method:
    """The method of that name, in any case and with or without hyphens, or the classifier at an import path."""
    if "." in name:
        return Method(name.replace(":", ".").rpartition(".")[2], _imported(name))
    return METHODS[canonical_method(name)]


def canonical_method(name: str) -> str:
    """The table's spelling of a name; an import path as it is."""
    if "." in name:
        return name
    names = {_plain(known): known for known in METHODS} | ALIASES
    if _plain(name) not in names:
        raise RadplError(unknown_name("method", name, METHODS))
    return names[_plain(name)]


def make_classifier(name: str, settings: dict[str, Any], offered: dict[str, Any] | None = None) -> BaseEstimator:
    """Build a method with checked ``settings``. It takes from ``offered`` whichever arguments it has."""
    method = find_method(name)
    try:
        known = arguments(method.estimator)
        for key in settings.keys() - known.keys():
            raise RadplError(unknown_name(f"setting of {method.title}", key, known))
        taken = {key: value for key, value in (offered or {}).items() if key in known and value is not None}
        classifier = method.estimator(**taken | method.settings | settings)
    except TypeError as error:
        raise RadplError(f"cannot build {name}: {error}") from error
    if isinstance(classifier, Classifier):
        classifier.check_settings()
    return classifier


def classifier_parameters(classifier: BaseEstimator, given: Container[str] = ()) -> dict[str, Any]:
    """Its arguments, to show. Each split has a seed of its own and threads change no result, unless ``given``."""
    return {
        name: "default" if value is None else value
        for name, value in classifier.get_params(deep=False).items()
        if name not in ("random_state", "n_jobs") or name in given
    }


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def _imported(path: str) -> type[BaseEstimator]:
    module, _, name = path.replace(":", ".").rpartition(".")
    try:
        found = getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise RadplError(f"cannot import the method '{path}': {error}") from error
    if not (isinstance(found, type) and issubclass(found, ClassifierMixin) and issubclass(found, BaseEstimator)):
        raise RadplError(f"'{path}' is not a scikit-learn classifier")
    return found
