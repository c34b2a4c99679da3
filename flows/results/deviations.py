"""How an experiment's data and protocol differ from the paper's, judged from the set that was really added."""

from flows.results.summary import MethodRun
from radpl.datasets.catalog import CATALOG
from radpl.features import LDA, Convolutional, Pixels, RandomFaces, SpatialPyramid, Stage
from radpl.features.chains import make_stage
from radpl.report.published import PROTOCOLS

#: The stages whose results the paper does not describe fully enough to repeat.
OWN_FEATURES: dict[type[Stage], str] = {
    RandomFaces: "the random faces come from another random matrix",
    SpatialPyramid: "the spatial pyramid is computed here, and scores far lower than the paper's feature file",
    Convolutional: "the convolutional features come from other filters",
    LDA: "the discriminant features are fitted inside each training split",
}


def deviations(run: MethodRun, published: str | None, column: int) -> list[str]:
    """Return a clause for each difference. The features and splits count only beside a table that was ``published``."""
    found = _of_the_set(run)
    protocols = PROTOCOLS.get(published or "", ())
    if column < len(protocols):
        found += _of_the_features(run) + _of_the_protocol(run, *protocols[column])
    return found


def _of_the_set(run: MethodRun) -> list[str]:
    known = CATALOG.get(run.provenance.dataset)
    n_samples, n_classes = len(run.samples.labels), len(set(run.samples.labels))
    if known is None or (n_samples, n_classes) == (known.samples, known.classes):
        return []
    return [
        f"this copy of {known.title} has {n_samples} samples in {n_classes} classes, where the paper's has "
        f"{known.samples} in {known.classes}"
    ]


def _of_the_features(run: MethodRun) -> list[str]:
    source, found = run.provenance, []
    stages = [make_stage(step) for step in run.arm.trials[0].per_split]
    if source.image_shape is None:
        found.append("the set came as feature vectors, which may not be the paper's")
    else:
        stages = [*map(make_stage, source.steps or []), *stages]
        height, width = source.image_shape[:2]
        sizes = [stage.size for stage in stages if isinstance(stage, Pixels)]
        if any(isinstance(size, int) and size > min(height, width) for size in sizes):
            found.append(f"the images are enlarged from {height}×{width} pixels")
    if source.dataset == "pie" and any(name.lower().endswith((".jpg", ".jpeg")) for name in run.previews.names):
        found.append("the crops have JPEG artefacts")
    return found + [OWN_FEATURES[type(stage)] for stage in stages if type(stage) in OWN_FEATURES]


def _of_the_protocol(run: MethodRun, dataset: str, train_per_class: float) -> list[str]:
    trial, found = run.arm.trials[0], []
    if run.provenance.dataset != dataset:
        found.append(f"the published figures are for {CATALOG[dataset].title}")
    if trial.folds or trial.given_split or trial.train_per_class != train_per_class:
        amount = f"{train_per_class:.0%}" if train_per_class < 1 else f"{train_per_class:g} samples"
        found.append(f"the paper trains on a random {amount} of each class")
    return found
