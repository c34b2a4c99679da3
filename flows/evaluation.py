"""Carrying out a plan: run the fits that are missing, and record each in MLflow exactly once."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field

from prefect import get_run_logger

from flows.console import say
from flows.dispatch import Dispatcher, Fit
from flows.fit_store import FitStore, fit_key
from flows.flow import run_flow
from flows.plan import Arm, Plan
from flows.schema import Execution
from flows.summary import ArmResult, markdown_summary
from flows.tracking.runs import ParentRun, parent_run
from flows.tracking.tracker import Tracker
from flows.workers import Threads, workers
from flows.workspace import Workspace
from radpl._utils.atomic import write_text
from radpl._utils.digest import digest
from radpl._utils.progress import track
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.trial import MODEL_FILE, Outcome
from radpl.model_file import is_storable


@dataclass(eq=False)
class OpenArm:
    arm: Arm
    features: FeatureSet
    run: ParentRun
    fits: list[Fit]
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    n_fitted: int = 0


@dataclass
class Evaluator:
    workspace: Workspace
    tracker: Tracker
    execution: Execution
    #: Waits for the Prefect server, and starts the workers; called only if there is something to fit.
    start: Callable[[], Threads]
    store: FitStore
    has_fitted: bool = False

    def evaluate(self, plan: Plan, features: Callable[[Arm], FeatureSet]) -> list[ArmResult]:
        with self.workspace.exclusive(plan.full_name), ExitStack() as stack:
            arms = [self._open(plan, arm, features(arm), stack) for arm in plan.arms]
            missing = [(arm, item) for arm in arms for item in arm.fits if not self._reuse(plan, arm, item)]
            if missing:
                self._run_flow(plan, arms, missing)
        return [_result(arm) for arm in arms]

    def _open(self, plan: Plan, arm: Arm, features: FeatureSet, stack: ExitStack) -> OpenArm:
        if arm.starts_from_images and features.samples.candidates:
            arm = arm.on_candidates()
        keys = [fit_key(trial, features) for trial in arm.trials]
        run = stack.enter_context(parent_run(self.tracker, plan, arm, features, digest(plan.run_name(arm), keys)))
        wanted = {"all": len(keys), "first": 1, "none": int(bool(arm.register_as))}[self.execution.keep_models]
        wanted *= not plan.study_kind and is_storable(arm.trials[0].classifier())
        fits = [
            Fit(
                key,
                f"{plan.run_name(arm)}, split {trial.split}",
                trial,
                features,
                trial.split < wanted and run.needs_model(trial.split),
            )
            for key, trial in zip(keys, arm.trials, strict=True)
        ]
        return OpenArm(arm, features, run, fits)

    def _reuse(self, plan: Plan, arm: OpenArm, item: Fit) -> bool:
        outcome = self.store.get(item.key, with_model=item.keep_model)
        if outcome:
            self._record(plan, arm, item, outcome)
        return outcome is not None

    def _record(self, plan: Plan, arm: OpenArm, item: Fit, outcome: Outcome) -> None:
        split = item.trial.split
        arm.run.log_split(split, outcome, outcome.files.get(MODEL_FILE) if item.keep_model else None)
        if split:  # the first split's model becomes the experiment's
            outcome.files.pop(MODEL_FILE, None)
        arm.outcomes[split] = outcome
        if len(arm.outcomes) < len(arm.fits):
            return
        arm.run.finish(_result(arm), arm.outcomes[0].files.pop(MODEL_FILE, None))
        for finished in arm.fits:
            self.store.drop_model(finished.key)
        if arm.n_fitted and not plan.study_kind:
            say(f"{plan.name}: {_result(arm).line()}")
        for caveat in _result(arm).caveats:
            say(f"warning: {plan.full_name}: {caveat}")

    def _run_flow(self, plan: Plan, arms: list[OpenArm], missing: list[tuple[OpenArm, Fit]]) -> None:
        # Arms of a study can share a fit, such as the clean one of each corruption.
        takers = defaultdict(list)
        for arm, item in missing:
            takers[item.key].append((arm, item))
        fits = [max((item for _, item in group), key=lambda item: item.keep_model) for group in takers.values()]
        total = sum(len(arm.fits) for arm in arms)
        say(f"{plan.full_name}: {len(fits)} fits to run" + f", {total - len(fits)} reused" * (total > len(fits)))
        if not self.has_fitted:
            self.has_fitted = True
            write_text(self.workspace.last_experiment, plan.full_name)
        dispatcher = Dispatcher(self.start(), self.store)

        def work() -> str:
            with track(plan.full_name, len(fits)) as advance:
                for done, outcome in dispatcher.run(fits):
                    for arm, item in takers[done.key]:
                        arm.n_fitted += 1
                        self._record(plan, arm, item, outcome)
                    if outcome.error:
                        get_run_logger().error("%s failed: %s", done.name, outcome.error)
                    advance(1)
            return markdown_summary({plan.full_name: [_result(arm) for arm in arms]})

        try:
            run_flow("study" if plan.study_kind else "experiment", plan.name, dispatcher.workers.task_runner(), work)
        finally:
            with suppress(OSError):
                dispatcher.release()


def _result(arm: OpenArm) -> ArmResult:
    outcomes = [outcome for _, outcome in sorted(arm.outcomes.items())]
    return ArmResult(arm.arm, arm.features.provenance, outcomes, arm.n_fitted, arm.run.run_id, arm.run.url)


@contextmanager
def evaluator(workspace: Workspace, execution: Execution, server_ready: Callable[[], str]) -> Iterator[Evaluator]:
    with ExitStack() as stack:
        started: list[Threads] = []

        def start() -> Threads:
            if not started:
                server_ready()
                started.append(stack.enter_context(workers(execution)))
            return started[0]

        yield Evaluator(workspace, Tracker.open(workspace), execution, start, FitStore(workspace.state / "fits"))
