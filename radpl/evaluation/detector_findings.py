"""What the training of a detector of defects showed."""

from typing import Self

import numpy as np

from radpl.estimators.anomaly import AnomalyDetector
from radpl.evaluation.findings import Findings
from radpl.features.chains import describe
from radpl.model.trained import Training
from radpl.solvers.scores.accuracy import HeldOutAccuracy


class DetectorFindings(Findings):
    """The findings of a detector. Its accuracy is that of its held-out images at its threshold."""

    @classmethod
    def of(cls, training: Training) -> Self:
        return cls(training, _detector_accuracy(training.model.classifier))

    def lines(self) -> list[str]:
        detector, stages = self.training.model.classifier, self.training.model.stages
        n_defective, n_good = detector.class_sizes_
        images = f"{n_good} good {'image' if n_good == 1 else 'images'}"
        if n_defective:
            images += f" and {n_defective} defective"
        after = f", after {describe(stages)}" if stages else ""
        lines = [
            f"Learned {len(detector.dictionary_.good.patches)} atoms from {images}, with {detector.network_}{after}",
            f"The threshold is set for {100 * detector.false_alarms:g}% false alarms, on held-out good images",
        ]
        if len(scores := detector.dictionary_.defective_scores):
            n_found = np.sum(-scores < detector.offset_)
            lines.append(f"Held out in turn, {n_found} of the {len(scores)} defective images are found")
        return lines

    def warnings(self) -> list[str]:
        return self.training.caveats()


def _detector_accuracy(detector: AnomalyDetector) -> HeldOutAccuracy | None:
    if detector.n_independent_ < 2:
        return None
    good, defective_scores = detector.dictionary_.good_scores, detector.dictionary_.defective_scores
    scores = np.concatenate([good.scores, defective_scores])
    is_defective = np.arange(len(scores)) >= len(good.scores)
    groups = np.concatenate([good.groups, np.flatnonzero(is_defective)])
    return HeldOutAccuracy.of(is_defective.astype(int), (-scores < detector.offset_).astype(int), groups, 2)
