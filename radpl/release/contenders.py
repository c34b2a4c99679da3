"""The two models that the gate compares, each with what is known of its accuracy."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from radpl.evaluation.findings import Findings
from radpl.evaluation.tasks import Task, task_of
from radpl.model import Model
from radpl.release.evaluation_set import EvaluationSet, SamplesByDigest
from radpl.solvers.scores.accuracy import HeldOutAccuracy
from radpl.storage.record import Baseline, Holdout, Measurement, Record


@dataclass(frozen=True)
class Challenger:
    """A newly trained model that asks for the alias."""

    #: The model carries its record.
    model: Model
    findings: Findings
    #: Its holdout. None if it was trained on all of its data.
    evaluation_set: EvaluationSet | None

    @classmethod
    def of(cls, findings: Findings, evaluation_set: EvaluationSet | None, record: Record) -> Self:
        """Measure a trained model, and add its measurements and its holdout to ``record``."""
        model = findings.training.model
        measurements = list(
            filter(None, [evaluation_set.measure(model) if evaluation_set else None, findings.measurement])
        )
        record = replace(record, measurements=measurements, holdout=evaluation_set.holdout if evaluation_set else None)
        return cls(model.recording(record), findings, evaluation_set)

    @property
    def record(self) -> Record:
        return record_of(self.model)

    @property
    def task(self) -> Task:
        return task_of(self.model.classifier)

    @cached_property
    def held_out(self) -> EvaluationSet | None:
        """The part of its holdout that can measure it."""
        return self.evaluation_set and self.evaluation_set.fair_to(self.model)

    @cached_property
    def predictions(self) -> np.ndarray:
        """Its predictions for ``held_out``."""
        return self.held_out.predictions(self.model) if self.held_out else np.array([], str)

    @cached_property
    def is_right(self) -> np.ndarray:
        return self.predictions == np.array(self.held_out.holdout.labels if self.held_out else [], str)

    @property
    def own_baseline(self) -> Baseline:
        """The baseline that it sets by itself."""
        holdout = self.held_out.holdout if self.held_out else Holdout("", [], [], [], [])
        return Baseline(holdout, self.is_right.tolist(), self.record.measurements)

    @property
    def holdout_measurement(self) -> Measurement | None:
        return self.held_out.measurement(self.is_right) if self.held_out else None

    @property
    def holdout_accuracy(self) -> HeldOutAccuracy | None:
        if self.held_out is None:
            return None
        holdout, numbers = self.held_out.holdout, {str(name): row for row, name in enumerate(self.model.classes_)}
        labels, given = (np.array([numbers[name] for name in names]) for names in (holdout.labels, self.predictions))
        return HeldOutAccuracy.of(labels, given, np.array(holdout.groups), len(numbers))

    def holdout_metrics(self) -> dict[str, float]:
        """Return its task's own metrics on its holdout, such as a detector's AUROC."""
        if not (self.task.has_metrics and self.held_out):
            return {}
        inputs, labels = self.model.inputs(self.held_out.samples), np.array(self.held_out.holdout.labels)
        _, metrics = self.task.tested(self.model.classifier, inputs, labels)
        return metrics

    @property
    def training_samples(self) -> EvaluationSet:
        origin = self.model.trained_on
        assert origin is not None
        groups = list(range(len(origin.digests)))
        listing = Holdout("", origin.names, origin.digests, origin.labels, groups, origin.columns)
        return EvaluationSet(listing, self.findings.training.samples.values, "training samples")


@dataclass(frozen=True)
class Champion:
    """The model that has the alias."""

    model: Model
    #: Its accuracies on its own holdout, and on its training samples where each was left out.
    measurements: list[Measurement]
    #: All that can still be read of the samples that were held out from it and from the releases before it.
    held_out_samples: SamplesByDigest

    @property
    def holdout(self) -> Holdout | None:
        return record_of(self.model).holdout

    @cached_property
    def evaluation_set(self) -> EvaluationSet | None:
        return EvaluationSet.of_earlier(self.holdout, self.held_out_samples)

    @cached_property
    def baseline(self) -> Baseline:
        """The baseline in its record. A model that was stored without one is its own baseline."""
        if stored := record_of(self.model).baseline:
            return stored
        if fair := self.evaluation_set and self.evaluation_set.fair_to(self.model):
            return Baseline(fair.holdout, fair.is_right(self.model).tolist(), self.measurements)
        return Baseline(Holdout("", [], [], [], []), [], self.measurements)


def record_of(model: Model) -> Record:
    """Return a model's record, which is empty if the model was stored without one."""
    return (model.trained_on and model.trained_on.record) or Record()
