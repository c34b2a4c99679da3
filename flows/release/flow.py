"""The flow that brings one entry of `models` up to date: train, judge, release."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from mlflow.entities import Metric, RunTag
from mlflow.entities.model_registry import ModelVersion
from prefect import State, flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed, Failed

from flows.release.challenger import train_challenger
from flows.release.champion_file import MissingChampion
from flows.release.decision import Decision, experiment_of
from flows.release.judging import judged_against
from flows.release.target import JUDGED_AGAINST, KEY, Target
from flows.run.cancelling import note_start
from flows.run.extraction import extracting_on
from flows.run.records import expect_task_records, tell, warn
from flows.tracking.models import log_model
from flows.tracking.registry import HELD_BACK, MAX_TAG, VERDICT, number_of, verdict_tags
from flows.tracking.tracker import now
from flows.tracking.whole_set import training_run
from flows.workspace import Workspace
from flows.workspace.lineage import has_remote
from radpl._utils.atomic import write_bytes
from radpl.errors import RadplError, at
from radpl.model.files import model_to_bytes
from radpl.release.contenders import Challenger
from radpl.release.gate import Requirements, verdict_of
from radpl.report.export import markdown_text

#: The name of a run's state, on which an automation can act. Its type is Failed.
HELD_BACK_STATE = "HeldBack"


@flow(name="radpl-release", flow_run_name="{name}", persist_result=False, on_running=[note_start])
def release_model(name: str, folder: str = ".", force: bool = False) -> State:
    """Train a model of params.yaml if its data or settings have changed, and release it if it passes the gate.

    Args:
        name: Its key under `models`.
        folder: The workspace.
        force: Train and judge a new version even if nothing has changed.
    """
    workspace = Workspace.require(Path(folder))
    target = Target.open(workspace, name)
    execution = target.inputs.params.execution
    with workspace.exclusive(experiment_of(name)), extracting_on(execution.dask, execution.workers):
        _sync_champion(target, force=force)
        # This settles the key before the data is read, so a change meanwhile counts as one next time.
        is_decided = target.is_decided()
        if workspace.is_throwaway:
            return _try_out(target)
        if force:
            _contest(target)
        elif is_decided:
            tell(f"{name}: its data and settings are as they were, so there is no new version")
        elif version := target.judged_before():
            _carry_out(target, version)
        else:
            _contest(target)
        target.champion_file.write()
        return state_of([target])


def state_of(targets: list[Target]) -> State:
    if reasons := list(filter(None, (target.held_back() for target in targets))):
        return Failed(name=HELD_BACK_STATE, message="; ".join(reasons))
    return Completed(message="; ".join(target.standing() for target in targets) or None)


@task(task_run_name="train", cache_policy=NO_CACHE, persist_result=False)
def train(target: Target) -> Challenger:
    with at("models", target.name):
        challenger = train_challenger(target)
    for line in challenger.findings.lines():
        tell(f"{target.name}: {line}")
    for warning in challenger.findings.warnings():
        warn(f"{target.name}: {warning}")
    return challenger


@task(task_run_name="judge", cache_policy=NO_CACHE, persist_result=False)
def judge(target: Target, challenger: Challenger, champion: int | None) -> Challenger:
    """Return the challenger with the verdict in its model's record."""
    entry = target.entry
    requirements = Requirements(entry.min_accuracy, entry.min_class_accuracy, entry.drop_classes)
    model = judged_against(target.workspace, target.registry, champion, challenger, requirements)
    verdict = verdict_of(model)
    if verdict.is_released:  # the run's last message explains any other verdict
        tell(f"{target.name}: {verdict}")
    for warning in verdict.warnings:
        warn(f"{target.name}: {warning}")
    return replace(challenger, model=model)


@task(task_run_name="release", cache_policy=NO_CACHE, persist_result=False)
def release(target: Target, challenger: Challenger, champion: int | None) -> None:
    """Register the judged model, whatever its verdict."""
    tags = verdict_tags(verdict_of(challenger.model)) | {KEY: target.inputs.key, JUDGED_AGAINST: str(champion)}
    with _judged_run(target, challenger) as run_id:
        version = target.registry.register(run_id, challenger.model, tags, _holdout_accuracy(challenger))
    _carry_out(target, version)
    card = target.registry.card(number_of(version), challenger.model)
    create_markdown_artifact(card.markdown(), key="model-card", description=card.title)


def _sync_champion(target: Target, *, force: bool) -> None:
    """Bring the workspace's champion into the registry, or fail if it cannot be fetched.

    A clone that has no remote may go on without it, if it has the very inputs that dvc.lock names.
    """
    try:
        target.champion_file.sync_to_registry()
    except MissingChampion:
        is_reproduction = target.champion_file.is_locked_for(target.inputs.key)
        if not (force or (is_reproduction and not has_remote(target.workspace))):
            raise
        warn(f"{target.name}: going on without the champion that dvc.lock names, as it is not here")


def _contest(target: Target) -> None:
    """Train a new version, judge it against the champion, and register it."""
    champion = target.champion()
    challenger = judge(target, train(target), champion)
    release(target, challenger, champion)
    expect_task_records(3)


def _try_out(target: Target) -> State:
    """Judge a model in the copy that a DVC experiment runs in, and register nothing.

    `dvc exp apply` installs the copy's output, so that is the champion if the model is held back.
    """
    champion, output = target.champion(), target.workspace.model_file(target.name)
    challenger = judge(target, train(target), champion)
    with _judged_run(target, challenger) as run_id:
        title = type(challenger.model.classifier).__name__
        log_model(target.tracker.client, run_id, challenger.model, title, _holdout_accuracy(challenger))
    expect_task_records(2)
    if (verdict := verdict_of(challenger.model)).is_released:
        write_bytes(output, model_to_bytes(challenger.model.estimator))
        return Completed(message=f"{target.name}: it would be released, but a DVC experiment registers nothing")
    if champion:
        write_bytes(output, target.registry.model_file(champion))
    return Failed(name=HELD_BACK_STATE, message=f"this experiment's model of {target.name} is held back: {verdict}")


@contextmanager
def _judged_run(target: Target, challenger: Challenger) -> Iterator[str]:
    """Yield the id of a new MLflow run that holds the challenger's parameters, figures and verdict."""
    model, experiment, data = challenger.model, experiment_of(target.name), target.entry.dataset
    verdict = verdict_of(model)
    note = markdown_text(f"{verdict.word.capitalize()}: {verdict}")[:MAX_TAG]
    tags = [RunTag(VERDICT, verdict.word), RunTag("mlflow.note.content", note)]
    digest = target.inputs.data_digests[0]
    with training_run(target.tracker, experiment, challenger.findings, model, data, digest) as run_id:
        figures = {"released": float(verdict.is_released)} | challenger.holdout_metrics()
        metrics = [Metric(name, value, now(), 0) for name, value in figures.items()]
        target.tracker.client.log_batch(run_id, metrics, tags=tags)
        yield run_id


def _holdout_accuracy(challenger: Challenger) -> float | None:
    measured = challenger.holdout_measurement
    return measured.accuracy if measured else None


def _carry_out(target: Target, version: ModelVersion) -> None:
    """Act on a version's verdict. Each step may be repeated, and the alias moves only to a finished version."""
    registry, alias, number = target.registry, target.entry.alias, number_of(version)
    with target.tracker.errors():
        registry.describe(version)
        was_champion = f"radpl.released.{alias}"
        if target.champion() == number:
            tell(f"{target.name}: its data and settings are those of version {number}, so there is no new version")
        elif version.tags[JUDGED_AGAINST] != str(target.champion()):
            raise RadplError(f"{target.address} was moved while version {number} was judged; run this again")
        elif was_champion in version.tags:
            tell(
                f"{target.name}: its data and settings are those of version {number}, which was rolled back. "
                f"`radpl models promote {target.address} {number}` releases it again"
            )
            number = target.champion() or number
        elif version.tags[VERDICT] != HELD_BACK:
            registry.promote(alias, number)
            registry.client.set_model_version_tag(registry.name, str(number), was_champion, "true")
            tell(f"{target.name}: released version {number} as models:/{target.address}")
        Decision(target.inputs.key, number, target.champion()).save(registry, alias)
