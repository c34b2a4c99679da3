"""The paper's three face protocols, on the workspace's data or on synthetic data of its shape."""

import numpy as np

from benchmarks.common import synthetic
from flows.config.params import load_params
from flows.workspace import Workspace
from radpl import Dataset, load_dataset
from radpl.evaluation.splits import split_indices
from radpl.features import RandomFaces

#: Classes, samples per class, features, training samples per class, atoms per class.
PROTOCOLS = {"yaleb": (38, 64, 504, 0.5, 15), "ar": (100, 26, 540, 20, 5), "pie": (68, 170, 256, 30, 30)}


def load(name: str) -> tuple[str, np.ndarray, np.ndarray]:
    n_classes, per_class, n_features, _, _ = PROTOCOLS[name]
    if (dataset := _added(name)) is None:
        return f"synthetic {name}", *synthetic(n_classes, per_class, n_features)
    X = dataset.data if dataset.images is None else RandomFaces(n_features).fit_transform(dataset.images)
    return name, X.astype(np.float64), np.unique(dataset.target, return_inverse=True)[1]


def load_pixels(shape: tuple[int, int, int]) -> tuple[str, np.ndarray, np.ndarray]:
    """Return a training half of YaleB's raw pixels, or synthetic data of this shape if YaleB has not been added."""
    if (dataset := _added("yaleb")) is None or dataset.images is None:
        return "synthetic pixels", *synthetic(*shape)
    train, _ = split_indices(dataset.target, 0.5, 0, 0)
    return "YaleB's pixels", dataset.data[train].astype(np.float64), dataset.target[train]


def _added(name: str) -> Dataset | None:
    workspace = Workspace.find()
    if not (workspace.data / name).exists():
        return None
    return load_dataset(workspace.data / name, **load_params(workspace.params)[0].datasets[name].read_options)
