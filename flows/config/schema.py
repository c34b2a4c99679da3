"""The shape of params.yaml. docs/params.md describes each key."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from sklearn.base import BaseEstimator

from radpl.datasets import ReadOptions
from radpl.datasets.options import option
from radpl.errors import unknown_name
from radpl.evaluation.corruption import Corruption, Kind
from radpl.evaluation.results import Metric, StudyKind
from radpl.model.methods import AUTO, canonical_method, make_classifier

DEFAULT_ALIAS = "champion"


def check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,99}", name, re.ASCII):
        raise ValueError(f"'{name}' cannot be a name: use letters, digits, _ and -, starting with a letter or digit")
    return name


def _share_or_count(value: float) -> float:
    if value >= 1 and value != int(value):
        raise ValueError(f"give a whole number or a share below 1, not {value}")
    return int(value) if value >= 1 else value


def check_registration(address: str) -> str:
    if not re.fullmatch(r"[\w-]+(@(?!latest$|v\d+$)[\w-]+)?", address, re.IGNORECASE):
        raise ValueError(
            f"give a model name and an alias, such as faces@champion, not '{address}'; "
            "MLflow reserves @latest, @v1, @v2 and so on"
        )
    return address


def _methods_by_name(value: Any) -> Any:
    if isinstance(value, str | list):
        names = [value] if isinstance(value, str) else value
        if not all(isinstance(name, str) for name in names):
            raise ValueError("give a list of names, or a mapping from each name to its settings")
        return {name: {} for name in names}
    return {name: {} if entry is None else entry for name, entry in value.items()} if isinstance(value, dict) else value


Name = Annotated[str, AfterValidator(check_name)]
Count = Annotated[int, Field(strict=True, ge=1)]
Seed = Annotated[int, Field(strict=True, ge=0, lt=2**31)]
Folds = Annotated[int, Field(strict=True, ge=2)]
ShareOrCount = Annotated[float, Field(strict=True, gt=0, allow_inf_nan=False), AfterValidator(_share_or_count)]
Steps = list[str | dict[str, dict[str, Any] | None]]


class Section(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _no_unknown_keys(cls, content: Any) -> Any:
        if content is None:
            return {}
        for key in content if isinstance(content, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(unknown_name("key", key, cls.model_fields))
        return content


class DataSet(Section, ReadOptions):
    #: Whether the set is written from an installed package, as only ORL can be.
    bundled: bool = False

    @property
    def read_options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"bundled"}, exclude_defaults=True)


class Features(Section):
    dataset: Name
    steps: Steps = []
    #: A set that holds feature vectors in place of images is taken to be these features already.
    accept_features: bool = False


class MethodEntry(BaseModel):
    """A method's entry. Any key other than these is an argument of the classifier."""

    model_config = ConfigDict(extra="allow")

    method: str | None = None
    title: str | None = None
    tune: bool | dict[str, list[Any]] = False
    splits: Count | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_registration(cls, content: Any) -> Any:
        """Refuse ``register_as``, but drop the null that the stored parameters of earlier flow runs hold."""
        if not isinstance(content, dict):
            return content
        if content.get("register_as") is not None:
            raise ValueError(
                "register_as has been removed, as it released a model of one split unjudged; delete it, and add an "
                "entry under `models` (see docs/releases.md) or use `radpl fit --register`"
            )
        return {key: value for key, value in content.items() if key != "register_as"}

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


Methods = Annotated[
    dict[Annotated[str, Field(pattern=r"^[\w][\w.:-]*$")], MethodEntry],
    BeforeValidator(_methods_by_name, json_schema_input_type=list[str] | dict[str, MethodEntry]),
]


class CorruptionEntry(Section):
    kind: Kind
    level: Annotated[float, Field(ge=0, le=1)]
    side: Literal["train", "test"] = "train"

    def built(self) -> Corruption | None:
        return Corruption(self.kind, self.level, self.side) if self.level else None


class Design(Section):
    """The methods of an experiment, and the splits that they run on."""

    train_per_class: ShareOrCount = 0.5
    #: Train and score once, on the split that the set came with.
    given_split: bool = False
    #: Let near-copies fall on both sides of a random split, as the paper's protocols do.
    split_copies: bool = False
    atoms: Count | None = None
    splits: Count = 10
    #: Stratified k-fold cross-validation, in place of ``splits`` and ``train_per_class``.
    folds: Folds | None = None
    metric: Metric = "accuracy"
    #: The method that the others are compared with; by default radpl, or else the first one.
    reference: str | None = None
    seed: Seed | None = None
    corruption: CorruptionEntry | None = None
    withhold: ShareOrCount | None = None
    #: The share of the unused samples that is learned from without labels, and not tested on.
    pile: Annotated[float, Field(strict=True, gt=0, lt=1)] | None = None
    pictures: bool = False
    methods: Annotated[Methods, Field(min_length=1)] = {"radpl": MethodEntry(), "dpl": MethodEntry()}

    @model_validator(mode="after")
    def _one_way_to_split(self) -> Self:
        if self.folds and self.given_split:
            raise ValueError(f"give either {option('folds')} or {option('given_split')}, not both")
        return self


class Experiment(Design):
    features: Name
    per_split: Steps = []


class Study(Section):
    kind: StudyKind
    experiments: Annotated[list[Name], Field(min_length=1)]
    title: str | None = None
    published: str | None = None
    methods: Methods = {}
    override: Methods = {}
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    splits: Count | None = None
    #: These two default to those of the study's first experiment that has its data.
    metric: Metric | None = None
    reference: str | None = None


class Protocol(Section):
    features: dict[Name, Features] = {}
    experiments: dict[Name, Experiment] = {}


def _holdout(value: Any) -> float | str:
    if isinstance(value, str) or (isinstance(value, float) and 0 < value < 1):
        return value
    raise ValueError(f"give a share between 0 and 1, such as 0.2, or another data set's name, not {value!r}")


def _accuracy(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"give a share from 0 to 1, such as 0.9, not {value:g}")
    return value


Accuracy = Annotated[float, Field(strict=True), AfterValidator(_accuracy)]
#: YAML reads the name of a class such as 7 as a number.
ClassName = Annotated[str, Field(coerce_numbers_to_str=True)]


def _class_accuracies(value: Any) -> Any:
    """Check a mapping's shares here, as pydantic would only say that the mapping is no number."""
    for share in value.values() if isinstance(value, dict) else ():
        if isinstance(share, bool) or not isinstance(share, int | float):
            raise ValueError(f"give a share from 0 to 1, such as 0.9, not {share!r}")
        _accuracy(share)
    return value


class ModelEntry(Section):
    dataset: Name
    method: Annotated[Methods, Field(min_length=1, max_length=1)] = {AUTO: MethodEntry()}
    #: By default none for a method that chooses its own, and otherwise as `radpl fit` has them.
    steps: Steps | None = None
    holdout: Annotated[float | str, BeforeValidator(_holdout)] = 0.2
    alias: str = DEFAULT_ALIAS
    min_accuracy: Accuracy | None = None
    #: A floor for every class, or for the classes that a mapping names.
    min_class_accuracy: Annotated[Accuracy | dict[ClassName, float] | None, BeforeValidator(_class_accuracies)] = None
    #: Classes of the champion that a new version may lack.
    drop_classes: list[ClassName] = []
    unlabelled: str | None = None
    inbox: str | None = None
    #: An image of the inbox gets no label if its familiarity is below this.
    reject: Annotated[float, Field(strict=True, ge=0, le=1)] | None = None

    @property
    def method_entry(self) -> MethodEntry:
        (entry,) = self.method.values()
        return entry

    @property
    def method_name(self) -> str:
        (key,) = self.method
        return canonical_method(self.method_entry.method or key)

    @property
    def datasets(self) -> list[str]:
        return [self.dataset, self.holdout] if isinstance(self.holdout, str) else [self.dataset]

    def classifier(self, settings: dict[str, Any]) -> BaseEstimator:
        return make_classifier(self.method_name, settings, {"random_state": 0, "probability": True})


class Execution(Section):
    dask: str | None = None
    workers: Count | None = None
    keep_models: Literal["all", "first", "none"] = "all"


class Params(Section):
    seed: Seed = 0
    datasets: dict[Name, DataSet]
    features: dict[Name, Features]
    experiments: dict[Name, Experiment]
    models: dict[Name, ModelEntry] = {}
    execution: Execution = Execution()
    run_studies: Literal["all"] | list[Name] = []
    comparison: Methods = {}
    studies: dict[Name, Study] = {}
    protocols: dict[Name, Protocol] = {}
