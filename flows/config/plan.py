"""Turning params.yaml into the list of fits that it asks for."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from pydantic import BaseModel

from flows.config.schema import Experiment, MethodEntry, Params, Study
from radpl.errors import RadplError, at, unknown_name
from radpl.estimators.tuning import grid_points
from radpl.evaluation.results import Metric, StudyKind
from radpl.evaluation.splits import withheld_count
from radpl.evaluation.trial import Trial
from radpl.features.chains import Step, make_stage
from radpl.features.crop import Crop
from radpl.features.samples import Samples
from radpl.model.methods import canonical_method, find_method, make_classifier
from radpl.model.training import takes_pile
from radpl.report.published import PUBLISHED


@dataclass(frozen=True)
class Arm:
    """The fits of one method under one protocol, over all its splits. It is one parent run in MLflow."""

    experiment: str
    features: str
    #: The entry's key in params.yaml, such as `strong`. ``Trial.method`` names the method that it runs.
    method: str
    title: str
    trials: list[Trial]
    point: dict[str, Any] = field(default_factory=dict)
    #: Whether the method chooses among candidate features, instead of using the experiment's features.
    has_own_features: bool = False
    #: The metric to lead with. It changes no fit, so it is left out of the ``repr``, which is hashed.
    metric: Metric = field(default="accuracy", repr=False)

    @property
    def label(self) -> str:
        return ", ".join([self.title, *(f"{key}={value}" for key, value in self.point.items())])


@dataclass(frozen=True)
class Plan:
    """An experiment or a study: one Prefect flow run, one MLflow experiment and one results file."""

    name: str
    title: str
    #: The names of its experiments, including those whose data has not been added.
    experiments: list[str]
    titles: dict[str, str]
    arms: list[Arm]
    study_kind: StudyKind | None = None
    published: str | None = None
    #: The key of the method that the others are compared with, if one was named. It changes no fit either.
    reference: str | None = field(default=None, repr=False)

    @property
    def metric(self) -> Metric:
        return self.arms[0].metric if self.arms else "accuracy"

    @property
    def full_name(self) -> str:
        return f"study {self.name}" if self.study_kind else self.name

    def run_name(self, arm: Arm) -> str:
        return f"{arm.label} on {arm.experiment}" if len(self.experiments) > 1 else arm.label


def make_plans(params: Params) -> list[Plan]:
    """Check everything in params.yaml, and return the experiments and then the studies that are switched on."""
    for name, features in params.features.items():
        with at("features", name):
            _look_up("data set", features.dataset, params.datasets)
            check_shared_steps(features.steps)
    plans = []
    for name, experiment in params.experiments.items():
        with at("experiments", name):
            _look_up("feature set", experiment.features, params.features)
            plans.append(experiment_plan(name, experiment, params.seed))
    studies = {}
    for name, study in params.studies.items():
        is_on = params.run_studies == "all" or name in params.run_studies
        # A study that is switched off is only checked, for which one split is enough.
        checked = study if is_on else study.model_copy(update={"splits": 1})
        with at("studies", name):
            studies[name] = study_plan(name, checked, params)
    with at("run_studies"):
        chosen = studies if params.run_studies == "all" else dict.fromkeys(params.run_studies)
        return plans + [_look_up("study", name, studies) for name in chosen]


def find_plan(plans: list[Plan], name: str, *, is_study: bool) -> Plan:
    known = {plan.name: plan for plan in plans if bool(plan.study_kind) == is_study}
    return _look_up("study in run_studies" if is_study else "experiment", name, known)


def check_shared_steps(steps: list[Step]) -> None:
    for stage in map(make_stage, steps):
        if stage.uses_labels:
            raise RadplError(
                f"{type(stage).__name__} uses labels, and fitting it on the whole set would leak the test labels; "
                "put it in the experiment's per_split"
            )


def experiment_plan(name: str, experiment: Experiment, seed: int) -> Plan:
    for step in experiment.per_split:
        make_stage(step)
    arms = [_arm(name, experiment, key, entry, seed) for key, entry in experiment.methods.items()]
    _refuse_repeats(arms)
    if experiment.pile and not any(takes_pile(arm.trials[0].classifier()) for arm in arms):
        raise RadplError("none of the methods can learn from a pile; radpl-auto (--auto) and radpl-kernel can")
    titles = {arm.method: arm.title for arm in arms}
    reference = find_reference(experiment.reference, titles)
    return Plan(name, f"Experiment {name}", [name], titles, arms, reference=reference)


def find_reference(name: str | None, methods: Collection[str]) -> str | None:
    """Return the key among ``methods`` that ``name`` stands for. It may spell a method's name in any known way."""
    if name is None or name in methods:
        return name
    with suppress(RadplError):
        if canonical_method(name) in methods:
            return canonical_method(name)
    raise RadplError(f"the reference '{name}' is not among the methods; add it, or choose from: {', '.join(methods)}")


def _refuse_repeats(arms: list[Arm]) -> None:
    if len({arm.method for arm in arms}) < len(arms):
        raise RadplError("a method is listed twice; give the second another key, and name it under `method`")


def _look_up(kind: str, name: str, known: dict[str, Any]) -> Any:
    if name not in known:
        raise RadplError(unknown_name(kind, name, known))
    return known[name]


def _title(key: str, entry: MethodEntry) -> str:
    if entry.title or entry.method:
        return entry.title or key
    return f"{find_method(key).title} (tuned)" if entry.tune else find_method(key).title


def _arm(name: str, experiment: Experiment, key: str, entry: MethodEntry, seed: int) -> Arm:
    with at("methods", key):
        trial = Trial(
            method=canonical_method(entry.method or key),
            settings=entry.settings,
            tune=entry.tune,
            atoms=experiment.atoms,
            # Folds ignore it, so changing it must not fit them again.
            train_per_class=Trial.train_per_class if experiment.folds else experiment.train_per_class,
            folds=experiment.folds,
            given_split=experiment.given_split,
            split_copies=experiment.split_copies,
            per_split=experiment.per_split,
            corruption=experiment.corruption.built() if experiment.corruption else None,
            withhold=experiment.withhold,
            pile=experiment.pile,
            seed=seed if experiment.seed is None else experiment.seed,
        )
        classifier = trial.classifier()
        trial.task.check_plan([], is_tuned=bool(entry.tune), withholds_classes=bool(trial.withhold))
        starts_from_images = find_method(trial.method).starts_from_images
        if starts_from_images and any(isinstance(make_stage(step), Crop) for step in trial.per_split):
            raise RadplError("it ignores per_split, so move `crop` to the steps of the feature set")
        if entry.tune:
            for settings in grid_points(classifier, None if entry.tune is True else entry.tune):
                make_classifier(trial.method, entry.settings | settings)
    n_splits = 1 if experiment.given_split else experiment.folds or experiment.splits
    splits = range(n_splits)[: entry.splits]
    trials = [replace(trial, split=split, pictures=experiment.pictures and split == 0) for split in splits]
    method = key if entry.method else trial.method
    return Arm(name, experiment.features, method, _title(key, entry), trials, metric=experiment.metric)


def study_plan(name: str, study: Study, params: Params) -> Plan:
    """Return the fits of a study, on those of its experiments that are switched on."""
    _check_study(study)
    waiting = {key: None for protocol in params.protocols.values() for key in protocol.experiments}
    methods = {
        key: _merged(params.comparison.get(key), entry) for key, entry in (study.methods or params.comparison).items()
    }
    methods |= {key: _merged(methods.get(key), entry) for key, entry in study.override.items()}
    if not methods:
        raise RadplError("it has no methods; list them, here or under `comparison`")
    arms = []
    bases = {key: _look_up("experiment", key, waiting | params.experiments) for key in study.experiments}
    runnable = [key for key in study.experiments if bases[key]]
    first = (bases[runnable[0]] if runnable else None) or Experiment(features="none")
    metric, most_splits = study.metric or first.metric, _study_splits(study)
    # If none of the experiments has its data yet, the study's settings are still checked, on a default experiment.
    for key, values in product(runnable or study.experiments[:1], product(*study.vary.values())):
        base = bases[key]
        point = dict(zip(study.vary, values, strict=True))
        experiment, settings = _varied(base or first, study, point)
        for method, entry in methods.items():
            arm = _arm(key, experiment, method, _merged(entry, MethodEntry(**settings)), params.seed)
            trials = [replace(trial, alone=study.kind == "timing") for trial in arm.trials[:most_splits]]
            if base:
                arms.append(replace(arm, trials=trials, point=point, metric=metric))
    titles = {key if entry.method else canonical_method(key): _title(key, entry) for key, entry in methods.items()}
    reference = find_reference(study.reference, titles)
    with suppress(RadplError):  # the study need not run its experiment's reference
        reference = reference or find_reference(first.reference, titles)
    return Plan(name, study.title or name, study.experiments, titles, arms, study.kind, study.published, reference)


def _study_splits(study: Study) -> int | None:
    """Return the number of splits or folds that a study runs, or None if it runs those of its experiments."""
    return study.splits or (1 if study.kind == "pictures" else None)


def _check_study(study: Study) -> None:
    if study.published:
        _look_up("table", study.published, PUBLISHED)
    if study.kind == "curve" and not study.vary:
        raise RadplError("a curve needs a setting to vary")
    wanted = 2 if study.kind == "grid" else 0
    if study.kind != "curve" and len(study.vary) != wanted:
        raise RadplError(f"a {study.kind} study varies {wanted or 'no'} settings, not {len(study.vary)}")


def _given(model: BaseModel | None) -> dict[str, Any]:
    return model.model_dump(exclude_unset=True) if model else {}


def _merged(base: MethodEntry | None, changes: MethodEntry) -> MethodEntry:
    return MethodEntry(**_given(base) | _given(changes))


def _varied(experiment: Experiment, study: Study, point: dict[str, Any]) -> tuple[Experiment, dict[str, Any]]:
    """Apply one point of a study to an experiment. Return that, and the point's settings for the classifier."""
    settings = dict(point)
    changes: dict[str, Any] = {
        key: settings.pop(key) for key in ("atoms", "train_per_class", "folds", "withhold", "pile") if key in settings
    }
    if "train_per_class" in changes:  # only random splits have it
        changes["folds"] = None
    changes["pictures"] = study.kind == "pictures"
    changes["splits"] = _study_splits(study) or experiment.splits
    corruption = _given(experiment.corruption)
    if "corruption" in settings:
        corruption |= zip(("kind", "side"), str(settings.pop("corruption")).split(":"), strict=False)
    if "level" in settings:
        corruption["level"] = settings.pop("level")
    with at("vary"):
        return Experiment.model_validate(_given(experiment) | changes | {"corruption": corruption or None}), settings


def check_splits(plans: list[Plan], labels_of: Callable[[str], Samples]) -> None:
    """Raise an error, before any fit, if a data set cannot be split as a plan asks, or lacks the labels for it."""
    for plan in plans:
        protocols = {}
        for arm in plan.arms:
            first = arm.trials[0]
            split = (first.train_per_class, first.folds, first.withhold, first.pile)
            protocols[arm.features, arm.experiment, first.task, split] = first
        for (features, *_), trial in protocols.items():
            samples = labels_of(features)
            with at(plan.full_name):
                trial.rows(samples)
                if trial.withhold:
                    withheld_count(samples.labels, trial.withhold)
                trial.task.labels_for(samples.labels)
