"""The flow that brings one entry of `models` up to date: train, judge, release."""

from pathlib import Path

from mlflow.entities import Metric, RunTag
from mlflow.entities.model_registry import ModelVersion
from prefect import State, flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed, Failed

from flows.release.challenger import Challenger, judge_challenger, train_challenger
from flows.release.target import KEY, RIVAL, Decision, Target, experiment_of
from flows.run.extraction import extracting_on
from flows.run.records import expect_task_records, tell, warn
from flows.tracking.registry import HELD_BACK, REASON, VERDICT, number_of
from flows.tracking.tracker import now
from flows.tracking.whole_set import training_run
from flows.workspace import Workspace
from radpl.errors import RadplError, at
from radpl.model_file import save_model
from radpl.record import Verdict
from radpl.report.export import markdown_text

#: The name of a run's state, on which an automation can act. Its type is Failed.
HELD_BACK_STATE = "HeldBack"


@flow(name="radpl-release", flow_run_name="{name}", persist_result=False)
def release_model(name: str, folder: str = ".", force: bool = False) -> State:
    """Train a model of params.yaml if its data or settings have changed, and release it if it is no worse.

    Args:
        name: Its key under `models`.
        folder: The workspace.
        force: Train and judge a new version even if nothing has changed.
    """
    workspace = Workspace.require(Path(folder))
    target = Target.open(workspace, name)
    execution = target.params.execution
    with workspace.exclusive(experiment_of(name)), extracting_on(execution.dask, execution.workers):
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
        target.write_champion()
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
def judge(target: Target, challenger: Challenger, champion: int | None) -> Verdict:
    verdict = judge_challenger(target, challenger, champion)
    tell(f"{target.name}: {verdict.reason}")
    for warning in verdict.warnings:
        warn(f"{target.name}: {warning}")
    return verdict


@task(task_run_name="release", cache_policy=NO_CACHE, persist_result=False)
def release(target: Target, challenger: Challenger, verdict: Verdict, champion: int | None) -> None:
    """Register it whatever the verdict."""
    run_id, model_id = _log(target, challenger, verdict)
    tags = {VERDICT: verdict.word, REASON: verdict.reason, KEY: target.key, RIVAL: str(champion)}
    with target.tracker.errors():
        version = target.registry.add(model_id, run_id, tags)
    _carry_out(target, version)
    card = target.registry.card(number_of(version), challenger.model_with(verdict))
    create_markdown_artifact(card.markdown(), key="model-card", description=card.title)


def _contest(target: Target) -> None:
    champion = target.champion()
    challenger = train(target)
    verdict = judge(target, challenger, champion)
    release(target, challenger, verdict, champion)
    expect_task_records(3)


def _try_out(target: Target) -> State:
    """A queued DVC experiment changes no workspace, so it may change no registry either."""
    challenger = train(target)
    verdict = judge(target, challenger, target.champion())
    _log(target, challenger, verdict)
    save_model(challenger.model_with(verdict).estimator, target.workspace.model_file(target.name))
    expect_task_records(2)
    return Completed(message=f"it would be {verdict.word}, but a DVC experiment registers nothing")


def _log(target: Target, challenger: Challenger, verdict: Verdict) -> tuple[str, str]:
    """Returns the ids of the run and of its model."""
    model, experiment, data = challenger.model_with(verdict), experiment_of(target.name), target.entry.dataset
    note = markdown_text(f"{verdict.word.capitalize()}: {verdict.reason}")
    tags = [RunTag(VERDICT, verdict.word), RunTag("mlflow.note.content", note)]
    run = training_run(target.tracker, experiment, challenger.findings, model, data, target.data_digests[0])
    with run as (run_id, model_id):
        metrics = [Metric("released", float(verdict.is_released), now(), 0)]
        if challenger.held_out:
            metrics.append(Metric("model_accuracy", challenger.held_out.accuracy, now(), 0, model_id=model_id))
        target.tracker.client.log_batch(run_id, metrics, tags=tags)
    return run_id, model_id


def _carry_out(target: Target, version: ModelVersion) -> None:
    """Act on a version's verdict. Each step may be repeated, and the alias moves only to a finished version."""
    registry, alias, number = target.registry, target.entry.alias, number_of(version)
    with target.tracker.errors():
        registry.describe(version)
        if target.champion() == number:
            tell(f"{target.name}: its data and settings are those of version {number}, so there is no new version")
        elif version.tags[RIVAL] != str(target.champion()):
            raise RadplError(f"{target.address} was moved while version {number} was judged; run this again")
        elif version.tags[VERDICT] != HELD_BACK:
            registry.promote(alias, number)
            tell(f"{target.name}: released version {number} as models:/{target.address}")
        Decision(target.key, number, target.champion()).save(registry, alias)
