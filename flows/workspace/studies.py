"""The studies that `radpl study` can run in a workspace: its own, and those of the paper that it lacks."""

from dataclasses import dataclass
from functools import cache

from flows.config.params import load_params
from flows.config.plan import Plan, study_plan
from flows.config.schema import Experiment, Features, Params
from flows.config.yaml_files import read_yaml
from flows.workspace.folder import Workspace
from flows.workspace.pipeline_file import TEMPLATE
from radpl.datasets.catalog import CATALOG
from radpl.errors import RadplError, at, unknown_name


@dataclass(frozen=True)
class StudySetup:
    """A study with the settings that it runs under, which are never written to params.yaml."""

    name: str
    #: The settings, in which just those of the study's experiments that have their data are switched on.
    params: Params
    #: The command that gets each data set that the study lacks, by the set's name.
    missing: dict[str, str]

    @property
    def plan(self) -> Plan:
        with at("studies", self.name):
            return study_plan(self.name, self.params.studies[self.name], self.params)


def list_studies(workspace: Workspace) -> list[StudySetup]:
    own, _ = load_params(workspace.params)
    return [find_study(workspace, name) for name in own.studies | _papers_params().studies]


def find_study(workspace: Workspace, name: str) -> StudySetup:
    """Return the study as params.yaml has it. One that it lacks takes only its data, seed and execution from there."""
    own, _ = load_params(workspace.params)
    known = own.studies | _papers_params().studies
    if name not in known:
        raise RadplError(unknown_name("study", name, known))
    source = own if name in own.studies else _papers_params()
    features, experiments = _all_entries(source)
    for key in known[name].experiments:
        if experiments[key].features not in features:
            raise RadplError(f"experiment {key}: {unknown_name('feature set', experiments[key].features, features)}")
    datasets = {key: features[experiments[key].features].dataset for key in known[name].experiments}
    missing = {dataset: command for dataset in datasets.values() if (command := _getting(workspace, own, dataset))}
    changes = {
        "seed": own.seed,
        "execution": own.execution,
        "datasets": own.datasets,
        "features": features,
        "experiments": {key: experiments[key] for key, dataset in datasets.items() if dataset not in missing},
    }
    return StudySetup(name, source.model_copy(update=changes), missing)


@cache
def _papers_params() -> Params:
    return Params.model_validate(read_yaml(TEMPLATE / "params.yaml"))


def _all_entries(params: Params) -> tuple[dict[str, Features], dict[str, Experiment]]:
    """Return the feature sets and the experiments, with those that wait under `protocols`."""
    features = {key: entry for protocol in params.protocols.values() for key, entry in protocol.features.items()}
    experiments = {key: entry for protocol in params.protocols.values() for key, entry in protocol.experiments.items()}
    return features | params.features, experiments | params.experiments


def _getting(workspace: Workspace, params: Params, dataset: str) -> str | None:
    """Return the command that gets a data set, or None if the workspace has it."""
    if dataset not in params.datasets:
        can_download = dataset in CATALOG and CATALOG[dataset].checksum
        return f"radpl data add {dataset}" + ("" if can_download else " PATH")
    if (workspace.data / dataset).exists():
        return None
    return "radpl prepare" if params.datasets[dataset].bundled else "dvc pull data.dvc"
