"""What a finished arm amounts to, for the terminal, for MLflow and for Prefect's UI."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flows.plan import Arm
from radpl.evaluation.feature_set import Provenance
from radpl.evaluation.results import Row, accuracy_summary, distinct
from radpl.evaluation.trial import Outcome
from radpl.features.recipes import describe, make_stage
from radpl.report.tables import accuracy_cell


@dataclass(frozen=True)
class ArmResult:
    arm: Arm
    provenance: Provenance
    outcomes: list[Outcome]
    #: How many splits were fitted by this run, and not taken from an earlier one.
    n_fitted: int
    run_id: str
    url: str

    @property
    def errors(self) -> list[str]:
        return distinct(outcome.error for outcome in self.outcomes if outcome.error)

    def metrics(self) -> dict[str, float]:
        finished = [outcome for outcome in self.outcomes if not outcome.error]
        metrics = accuracy_summary(outcome.accuracy for outcome in finished)
        for name in ("train_seconds", "test_seconds") if finished else ():
            metrics[f"{name}_mean"] = float(np.mean([getattr(outcome, name) for outcome in finished]))
        return metrics

    def rows(self, *, timings: bool = False, objective: bool = False) -> list[Row]:
        rows = []
        for split, outcome in enumerate(self.outcomes):
            values: dict[str, Any] = {
                name: getattr(outcome, name) for name in ("accuracy", "error", "n_train", "n_test", "chosen")
            }
            if timings:
                values |= {"train_seconds": outcome.train_seconds, "test_seconds": outcome.test_seconds}
            if objective:
                # Further digits differ between machines.
                values["objective"] = [float(f"{total:.5g}") for total in outcome.objective]
            rows.append(
                Row(experiment=self.arm.experiment, method=self.arm.method, point=self.arm.point, split=split, **values)
            )
        return rows

    def cells(self) -> list[str]:
        """Under HEADER."""
        metrics = self.metrics()
        seconds = [f"{metrics[name]:.3f}" if metrics else "" for name in ("train_seconds_mean", "test_seconds_mean")]
        return [self.arm.label, accuracy_cell(self.rows()), str(len(self.outcomes)), *seconds]

    def as_json(self) -> dict[str, Any]:
        return (
            {"method": self.arm.method, "accuracy_mean": None, "accuracy_std": None}
            | self.metrics()
            | {
                "accuracies": [outcome.accuracy for outcome in self.outcomes],
                "errors": self.errors,
                "protocol": self.protocol(),
                "fitted_on_whole_set": self.provenance.fitted_on_whole_set,
                "n_fitted": self.n_fitted,
                "run_id": self.run_id,
            }
        )

    def line(self) -> str:
        return f"{self.arm.label} {accuracy_cell(self.rows())}" + "%" * (not self.errors)

    def protocol(self) -> str:
        """The data, the features and the split, in a sentence or two."""
        trial, source = self.arm.trials[0], self.provenance
        share = (
            f"{trial.train_per_class:.0%} of each class"
            if trial.train_per_class < 1
            else f"{trial.train_per_class:g} a class"
        )
        sentences = [f"{source.dataset}: {source.summary}", f"Features: {source.features}"]
        if source.fitted_on_whole_set:
            sentences.append(f"Fitted on the whole set, without labels: {', '.join(source.fitted_on_whole_set)}")
        if trial.per_split:
            sentences.append(
                f"Fitted in each training split: {describe([make_stage(step) for step in trial.per_split])}"
            )
        sentences += [*source.notes, *distinct(note for outcome in self.outcomes for note in outcome.notes)]
        varied = self.arm.point
        sentences += [f"Training samples: {share}"] * ("train_per_class" not in varied)
        sentences += [f"Atoms: {trial.atoms} a class"] * bool(trial.atoms and "atoms" not in varied)
        sentences += [f"Corruption: {trial.corruption}"] * bool(
            trial.corruption and not varied.keys() & {"corruption", "level"}
        )
        return ". ".join(sentences) + "."


HEADER = ["Method", "Accuracy (%)", "Splits", "Train (s)", "Test (s)"]


def markdown_summary(results: dict[str, list[ArmResult]]) -> str:
    lines = [["Experiment", *HEADER, "MLflow"], ["---"] * (len(HEADER) + 2)]
    lines += [
        [
            name if name == result.arm.experiment else f"{name}: {result.arm.experiment}",
            *result.cells(),
            f"[open]({result.url})",
        ]
        for name, group in results.items()
        for result in group
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"


def failure_message(results: list[ArmResult]) -> str | None:
    failures = [
        f"  {result.arm.label} on {result.arm.experiment}: {error}" for result in results for error in result.errors
    ]
    return "\n".join(["some fits failed, and the rest are recorded:", *failures]) if failures else None
