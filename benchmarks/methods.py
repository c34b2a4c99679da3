"""The time of every public function and method that does real work, on a small input and on one ten times as large."""

import pickle
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from PIL import Image
from sklearn import decomposition
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LogisticRegressionCV, RidgeClassifier
from sklearn.model_selection import GridSearchCV, StratifiedShuffleSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import normalize
from sklearn.random_projection import GaussianRandomProjection
from sklearn.svm import SVC, LinearSVC

from benchmarks.common import synthetic
from benchmarks.tenfold import N_CLASSES, Clock, Options, Times, scratch_folder, show_times, write_polygons
from radpl import (
    RADPL,
    RADPLCV,
    AnomalyDetector,
    AutoRADPL,
    Dataset,
    KernelRADPL,
    PerClassSplit,
    baselines,
    features,
    load_dataset,
    load_model,
    save_model,
    suggest,
)
from radpl._utils.parallel import map_threads
from radpl.answers import answers
from radpl.datasets import data_digest, load_unlabelled

N_ROWS, N_ROW_CLASSES, N_FEATURES = 200, 10, 144
N_IMAGES = 30
#: The detector and the heat maps, which work on each image's patches, get one image for this many of the others.
IMAGES_PER_SLOW_IMAGE = 15
#: A call is repeated until it has taken this long in all, and its best time counts.
ENOUGH_SECONDS = 0.15

Work = Callable[[], object]


@dataclass(eq=False)
class Inputs:
    """Rows and images of one size, to train on and to predict, and the models that have been fitted on them."""

    folder: Path
    n_rows: int
    n_images: int
    models: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.folder.mkdir()
        rows, labels = synthetic(N_ROW_CLASSES, 2 * self.n_rows // N_ROW_CLASSES, N_FEATURES, seed=33)
        rows = normalize(rows)
        self.X, self.y, self.new_X = rows[::2].copy(), labels[::2].copy(), rows[1::2].copy()

    @cached_property
    def image_folder(self) -> Path:
        return write_polygons(self.folder / "images", range(self.n_images))

    @cached_property
    def files(self) -> list[Path]:
        return sorted(self.image_folder.glob("*/*"))

    @cached_property
    def dataset(self) -> Dataset:
        """The images, with their features put into the cache."""
        dataset = load_dataset(self.image_folder)
        features.Candidates().fit_transform(dataset.images)
        return dataset

    @cached_property
    def few_images(self) -> Any:
        """Images of one class, for the methods that are slow on each, with their patches put into the cache."""
        numbers = range(0, N_CLASSES * self.n_images // IMAGES_PER_SLOW_IMAGE, N_CLASSES)
        images = load_unlabelled(write_polygons(self.folder / "few", numbers)).images
        AnomalyDetector(max_atoms=100).fit(images)
        return images

    @cached_property
    def table(self) -> Path:
        header = ",".join([*(f"x{column}" for column in range(N_FEATURES)), "label"])
        np.savetxt(path := self.folder / "rows.csv", np.c_[self.X, self.y], "%.6g", ",", header=header, comments="")
        return path

    @cached_property
    def arrays(self) -> Path:
        np.savez(path := self.folder / "rows.npz", X=self.X, y=self.y)
        return path


class Subject(NamedTuple):
    """An estimator, and the functions that give its arguments to fit on and its new samples."""

    name: str
    estimator: Any
    training: Callable[[Inputs], tuple[Any, ...]] = lambda inputs: (inputs.X, inputs.y)
    new: Callable[[Inputs], Any] = lambda inputs: inputs.new_X

    def fitting(self, inputs: Inputs) -> Work:
        training = self.training(inputs)
        return lambda: inputs.models.update({self.name: clone(self.estimator).fit(*training)})

    def fitted(self, inputs: Inputs) -> Any:
        if self.name not in inputs.models:
            self.fitting(inputs)()
        return inputs.models[self.name]

    def calling(self, method: str, inputs: Inputs) -> Work:
        bound, samples = getattr(self.fitted(inputs), method), self.new(inputs)
        bound(samples[:1])  # a model builds some of its arrays when it is first used
        return partial(bound, samples)

    def call(self, method: str) -> "Call":
        return Call(f"{self.name}.{method}", self.fitting if method == "fit" else partial(self.calling, method))


class Call(NamedTuple):
    name: str
    #: Does what is not to be timed, and returns the work that is.
    prepare: Callable[[Inputs], Work]


#: A call, and its floor or peer if it has one.
Row = tuple[Call, Call | None]


def on_images(name: str, estimator: Any) -> Subject:
    return Subject(name, estimator, lambda inputs: (inputs.dataset.images, inputs.dataset.target), all_images)


def all_images(inputs: Inputs) -> Any:
    return inputs.dataset.images


def few_images(inputs: Inputs) -> Any:
    return inputs.few_images


def pixel_rows(inputs: Inputs) -> np.ndarray:
    return inputs.dataset.data


def decode(path: Path) -> np.ndarray:
    with Image.open(path) as image:
        return np.asarray(image)


DECODING = Call("decoding", lambda inputs: partial(map_threads, decode, inputs.files, -1))
HASHING = Call("hashing the files", lambda inputs: lambda: [sha256(path.read_bytes()) for path in inputs.files])
RIDGE = Subject("RidgeClassifier", RidgeClassifier(0.03))
SVM = Subject("SVC", SVC(C=30))
TUNED_SVM = Subject("GridSearchCV(SVC)", GridSearchCV(SVC(), {"C": [1, 10, 100], "gamma": [1, 10]}, cv=3))
LINEAR = Subject("RADPL", RADPL(random_state=0))
SCORED = Subject("RADPL(probability)", RADPL(probability=True, random_state=0))
KERNEL = Subject("KernelRADPL", KernelRADPL(random_state=0))
AUTO = on_images("AutoRADPL", AutoRADPL(random_state=0))


def beside(subject: Subject, peer: Subject, *methods: str) -> Iterator[Row]:
    """Pair each method with the peer's of the same name, or else with its ``predict``."""
    for method in methods:
        yield subject.call(method), peer.call(method if method in ("fit", "transform") else "predict")


def estimator_rows() -> Iterator[Row]:
    yield from beside(LINEAR, SVM, "fit", "predict", "decision_function", "residuals", "reconstruct")
    yield LINEAR.call("transform"), None
    yield from beside(SCORED, SVM, "fit", "predict_proba", "predict_set", "score_samples", "rebuilding_samples")
    yield from beside(Subject("RADPL(robust)", RADPL(robust=True, random_state=0)), SVM, "fit")
    occluded = Subject(
        "RADPL(occlusion)",
        RADPL(occlusion=True, random_state=0),
        lambda inputs: (abs(inputs.X), inputs.y),
        lambda inputs: abs(inputs.new_X),
    )
    yield from beside(occluded, SVM, "fit", "predict", "occlusion_mask", "fill_in")
    yield from beside(Subject("RADPLCV", RADPLCV(random_state=0)), TUNED_SVM, "fit")
    scores = ("predict_proba", "predict_set", "score_samples", "assess", "rebuilding_samples")
    yield from beside(KERNEL, TUNED_SVM, "fit", "predict", "decision_function", "residuals", *scores)
    with_pile = Subject(
        "KernelRADPL(unlabelled)", KERNEL.estimator, lambda inputs: (inputs.X[::4], inputs.y[::4], None, inputs.new_X)
    )
    yield from beside(with_pile, TUNED_SVM, "fit")
    for method in ("fit", "predict", "predict_proba", "score_samples", "finds_blank"):
        yield AUTO.call(method), DECODING
    yield AUTO._replace(new=few_images).call("heat_maps"), None
    detector = Subject("AnomalyDetector", AnomalyDetector(), lambda inputs: (inputs.few_images,), few_images)
    for method in ("fit", "score_samples", "predict", "answers", "heat_maps"):
        yield detector.call(method), None


def baseline_rows() -> Iterator[Row]:
    peers = {
        "KernelRidge": Subject("scikit-learn's KernelRidge", KernelRidge(kernel="rbf")),
        "LinearSVM": Subject("LinearSVC", LinearSVC(C=30)),
        "Logistic": Subject("LogisticRegressionCV", LogisticRegressionCV(Cs=8, cv=3)),
        "NearestNeighbour": Subject("KNeighborsClassifier", KNeighborsClassifier(1)),
        "RbfSVM": TUNED_SVM,
        "Ridge": RIDGE,
    }
    for name in baselines.__all__:
        subject = Subject(name, getattr(baselines, name)(random_state=0))
        methods = ["fit", "predict", "predict_proba"] if name == "Logistic" else ["fit", "predict"]
        yield from beside(subject, peers.get(name, SVM), *methods)


def stage_rows() -> Iterator[Row]:
    pca = Subject("scikit-learn's PCA", decomposition.PCA())
    yield from beside(Subject("PCA", features.PCA()), pca, "fit", "transform")
    yield from beside(Subject("Whitening", features.Whitening()), pca, "fit", "transform")
    lda = Subject("LinearDiscriminantAnalysis", LinearDiscriminantAnalysis(solver="eigen", shrinkage=0.5))
    yield from beside(Subject("LDA", features.LDA()), lda, "fit", "transform")
    projection = Subject(
        "GaussianRandomProjection", GaussianRandomProjection(504), lambda inputs: (inputs.dataset.data[:1],), pixel_rows
    )
    yield on_images("RandomFaces", features.RandomFaces()).call("fit"), DECODING
    yield from beside(on_images("RandomFaces", features.RandomFaces()), projection, "transform")
    for name in ("Pixels", "Convolutional", "SpatialPyramid", "Embedding", "Candidates"):
        stage = on_images(name, getattr(features, name)())
        yield stage.call("fit"), DECODING
        yield stage.call("transform"), DECODING
    for stage in (on_images("Crop", features.Crop(bottom=0.1)), on_images("Illumination", features.Illumination())):
        yield read_whole(stage.call("transform")), DECODING


def read_whole(call: Call) -> Call:
    """Return the call, followed by the reading of each image that it gives, which it leaves until then."""

    def prepare(inputs: Inputs) -> Work:
        work: Callable[[], Any] = call.prepare(inputs)
        return lambda: list(work())

    return Call(call.name, prepare)


def saving(inputs: Inputs) -> Work:
    return partial(save_model, KERNEL.fitted(inputs), inputs.folder / "model.radpl")


def loading(inputs: Inputs) -> Work:
    saving(inputs)()
    return partial(load_model, inputs.folder / "model.radpl")


def splitting(splitter: Any, samples: Any, labels: np.ndarray) -> list[Any]:
    return list(splitter.split(samples, labels))


def function_rows() -> Iterator[Row]:
    yield Call("load_dataset, images", lambda inputs: partial(load_dataset, inputs.image_folder)), DECODING
    yield Call("load_unlabelled, images", lambda inputs: partial(load_unlabelled, inputs.image_folder)), DECODING
    yield (
        Call("load_dataset, CSV", lambda inputs: partial(load_dataset, inputs.table)),
        Call("pandas.read_csv", lambda inputs: partial(pd.read_csv, inputs.table)),
    )
    yield (
        Call("load_dataset, NPZ", lambda inputs: partial(load_dataset, inputs.arrays)),
        Call("numpy.load", lambda inputs: lambda: dict(np.load(inputs.arrays))),
    )
    yield Call("data_digest", lambda inputs: partial(data_digest, inputs.image_folder)), HASHING
    yield Call("Dataset.subset", lambda inputs: partial(inputs.dataset.subset, np.arange(0, inputs.n_images, 2))), None
    yield Call("Dataset.data", lambda inputs: lambda: replace(inputs.dataset).data), DECODING
    yield Call("Dataset.summary", lambda inputs: inputs.dataset.summary), None
    yield (
        Call("PerClassSplit.split, rows", lambda inputs: partial(splitting, PerClassSplit(), inputs.X, inputs.y)),
        Call("StratifiedShuffleSplit", lambda inputs: partial(splitting, StratifiedShuffleSplit(), inputs.X, inputs.y)),
    )
    yield (
        Call("PerClassSplit.split, images", lambda inputs: partial(splitting, PerClassSplit(), *AUTO.training(inputs))),
        DECODING,
    )
    yield (
        Call("save_model", saving),
        Call("pickle.dumps", lambda inputs: partial(pickle.dumps, KERNEL.fitted(inputs))),
    )
    yield (
        Call("load_model", loading),
        Call("pickle.loads", lambda inputs: partial(pickle.loads, pickle.dumps(KERNEL.fitted(inputs)))),
    )
    yield (
        Call("answers", lambda inputs: partial(answers, KERNEL.fitted(inputs), inputs.new_X)),
        TUNED_SVM.call("predict"),
    )
    clustering = Subject("KMeans", KMeans(25, random_state=0)).call("fit")
    yield Call("suggest, rows", lambda inputs: partial(suggest, inputs.new_X, 25)), clustering
    yield (
        Call("suggest, rows and a model", lambda inputs: partial(suggest, inputs.new_X, 25, KERNEL.fitted(inputs))),
        clustering,
    )
    yield Call("suggest, images", lambda inputs: partial(suggest, all_images(inputs), 25)), DECODING


TABLES = {"Estimator": estimator_rows, "Baseline": baseline_rows, "Stage": stage_rows, "Function": function_rows}


def best_time(work: Work, clock: Clock) -> float:
    times: list[float] = []
    while sum(times) < ENOUGH_SECONDS:
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def measure(row: Row, small: Inputs, large: Inputs, peer_times: dict[str, float], clock: Clock) -> Times:
    """Time a row. A peer that several rows share is timed once, and kept in ``peer_times``."""
    call, peer = row
    call.prepare(small)()  # the first call also loads libraries
    times = best_time(call.prepare(small), clock), best_time(call.prepare(large), clock)
    if peer is None:
        return Times(call.name, *times)
    if peer.name not in peer_times:
        peer_times[peer.name] = best_time(peer.prepare(large), clock)
    return Times(call.name, *times, peer.name, peer_times[peer.name])


def main() -> None:
    options = Options.parsed(__doc__)
    warnings.simplefilter("ignore")  # the small inputs are too few to calibrate on, and they say so
    sizes = zip(options.sizes(N_ROWS), options.sizes(N_IMAGES), strict=True)
    with scratch_folder() as folder:
        small, large = (Inputs(folder / str(n_rows), n_rows, n_images) for n_rows, n_images in sizes)
        note = f"{small.n_rows:,} and {large.n_rows:,} rows, or {small.n_images:,} and {large.n_images:,} images."
        peer_times: dict[str, float] = {}
        for heading, rows in TABLES.items():
            selected = [row for row in rows() if options.selects(row[0].name)]
            show_times(heading, [measure(row, small, large, peer_times, options.clock) for row in selected], note)


if __name__ == "__main__":
    main()
