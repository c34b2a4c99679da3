"""One experiment on a path, in place of params.yaml."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from flows.plan import Arm, at, check_splits, experiment_plan
from flows.schema import Execution, Experiment
from flows.summary import ArmResult
from flows.workspace import Workspace
from radpl._utils.digest import files_digest
from radpl.datasets import Dataset
from radpl.evaluation.feature_set import FeatureSet
from radpl.features.recipes import Step, default_steps, make_stage


def evaluate_dataset(
    workspace: Workspace,
    path: Path,
    dataset: Dataset,
    given_steps: list[Step] | None,
    experiment: dict[str, Any],
    execution: dict[str, Any],
    server_ready: Callable[[], str],
    *,
    name: str | None,
    all_per_split: bool,
) -> list[ArmResult]:
    """Stages run once on the whole set, up to the first that has to be fitted inside each split.

    Without ``given_steps``, a method gets the default features, or chooses its own if it can.
    """
    steps = default_steps(dataset) if given_steps is None else given_steps
    inside = [stage.uses_labels or (all_per_split and stage.learns) for stage in map(make_stage, steps)]
    first = inside.index(True) if any(inside) else len(steps)
    name = re.sub(r"[^\w-]+", "_", name or path.resolve().name.partition(".")[0]) or "data"
    with at():
        plan = experiment_plan(name, Experiment(features="given", per_split=steps[first:], **experiment), seed=0)
    check_splits([plan], lambda _: dataset.target)
    extract = partial(FeatureSet.extract, path.resolve().name, files_digest(path), dataset)

    def is_free(arm: Arm) -> bool:
        return arm.starts_from_images and dataset.images is not None and not given_steps

    features = {free: extract(["candidates"] if free else steps[:first]) for free in set(map(is_free, plan.arms))}

    from flows.evaluation import evaluator  # Prefect and MLflow are slow to import, and bad input needs neither

    with evaluator(workspace, Execution(**execution), server_ready) as runner:
        return runner.evaluate(plan, lambda arm: features[is_free(arm)])
