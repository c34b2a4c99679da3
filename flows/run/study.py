"""The flow behind `radpl study`, which runs one study outside DVC and so changes nothing that DVC tracks."""

from functools import partial
from pathlib import Path

from prefect import flow

from flows._utils.console import say
from flows.config.plan import Plan, check_splits
from flows.results.files import collect_results
from flows.results.fits_table import FILE, fits_table
from flows.results.latest import LatestRuns
from flows.results.summary import MethodRun
from flows.run.cancelling import note_start
from flows.run.feature_source import WorkspaceFeatures
from flows.run.plans import run_plan
from flows.run.report import mlflow_links
from flows.run.sources import steps_digest
from flows.tracking.figures import log_figures
from flows.tracking.tracker import Tracker
from flows.workspace import Workspace
from flows.workspace.label_tables import outside_tables
from flows.workspace.outputs import rewriting
from flows.workspace.studies import find_study
from radpl._utils.atomic import write_text
from radpl._utils.digest import code_digest, digest, files_digest
from radpl.datasets import data_digest
from radpl.evaluation.feature_set import FeatureSet
from radpl.features.samples import Samples
from radpl.report.page import Section, write_report


class _CachedFeatures(WorkspaceFeatures):
    """Feature sets that are extracted when they are first needed, and kept beside the finished fits."""

    def labels(self, name: str) -> Samples:
        return self._stored(name).samples

    def _load(self, name: str) -> FeatureSet:
        entry = self.params.features[name]
        tables = outside_tables(self.workspace, self.params, entry.dataset)
        data = [data_digest(self.workspace.data / entry.dataset), *map(files_digest, tables)]
        settings = [entry.model_dump(), self.params.datasets[entry.dataset].read_options]
        key = digest(data, settings, code_digest(), steps_digest(entry.steps))
        folder = self.workspace.state / "features" / key
        with self.workspace.exclusive(f"the features {name}"):
            if not (folder / "features.json").exists():  # it is written last
                say(f"Extracting the features {name}")
                self.extract(name).save(folder)
        return FeatureSet.load(folder, partial(self._read, entry.dataset))


@flow(name="study", flow_run_name="{name}", persist_result=False, on_running=[note_start])
def run_study(name: str, folder: str = ".") -> list[MethodRun]:
    """Run a study on the data sets that have been added, and log it to MLflow.

    Args:
        name: Its key under `studies`, or the name of one of the paper's studies.
        folder: The workspace.
    """
    workspace = Workspace.require(Path(folder))
    setup = find_study(workspace, name)
    plan, features = setup.plan, _CachedFeatures(workspace, setup.params)
    check_splits([plan], features.labels)
    return run_plan(workspace, plan, features.for_arm, setup.params.execution, force=False)


def write_study(workspace: Workspace, plan: Plan, runs: list[MethodRun]) -> tuple[Section, list[Path]]:
    """Write the study's page, tables, figures and fits into studies/NAME. Return what the page shows, and the files."""
    target, results = workspace.root / "studies" / plan.name, collect_results(plan, runs)
    with rewriting(workspace, target, looks_like_ours=False) as folder:
        (section,) = write_report([results], folder, mlflow_links(workspace, target))
        write_text(folder / FILE, fits_table([results]))
        files = sorted(target / path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    log_figures(Tracker.open(workspace), [section], LatestRuns.ids_of([(plan, runs)]))
    return section, files
