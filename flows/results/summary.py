"""What a finished arm amounts to, for the terminal, for MLflow and for Prefect's UI."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from flows.config.plan import Arm
from radpl.datasets.images.previews import Previews
from radpl.errors import RadplError
from radpl.estimators.kernel import accuracy_lines
from radpl.evaluation.feature_set import Provenance
from radpl.evaluation.results import Row, accuracy_summary, distinct
from radpl.evaluation.scores import SCORE_TITLES
from radpl.evaluation.trial import PILE_TAKEN, WITHOUT_PILE, Outcome
from radpl.features.chains import describe, make_stage
from radpl.features.samples import Samples
from radpl.model.methods import find_method
from radpl.report.export import markdown_text
from radpl.report.tables import accuracy_cell
from radpl.solvers.copies import shared_groups

DUPLICATES, NEAR_COPIES = "duplicates_across_split", "near_copies_across_split"
ROW_FIELDS = ("accuracy", "error", "n_train", "n_test", "chosen", "n_atoms", "class_atoms")


@dataclass
class ArmResult:
    arm: Arm
    provenance: Provenance
    previews: Previews
    #: The whole set without its values, which says what the splits keep together or leave out.
    samples: Samples
    #: For each sample, the first of its near-copies, including those that only the arm's features show.
    copies: np.ndarray
    run_id: str
    url: str
    #: By split, once all have been recorded.
    outcomes: list[Outcome] = field(default_factory=list)
    #: How many splits were fitted by this run, and not taken from an earlier one.
    n_fitted: int = 0

    @property
    def accuracy(self) -> str:
        return accuracy_cell(outcome.accuracy for outcome in self.outcomes)

    @property
    def errors(self) -> list[str]:
        return distinct(outcome.error for outcome in self.outcomes if outcome.error)

    @property
    def caveats(self) -> list[str]:
        """Those of the first split that has any; the others' say much the same."""
        return next((outcome.caveats for outcome in self.outcomes if outcome.caveats), [])

    def candidates(self) -> dict[str, float]:
        """The leave-one-out accuracy of each candidate that the method chose among, as a mean over the splits."""
        return pd.DataFrame([outcome.candidates for outcome in self.outcomes]).mean().to_dict()

    def choices(self) -> str:
        """What a method that chooses by leave-one-out took, and in how many splits."""
        taken = Counter(
            outcome.chosen.get("features") or _settings_text(outcome.chosen)
            for outcome in self.outcomes
            if outcome.candidates
        )
        return "; ".join(f"{name} ({count} of {len(self.outcomes)})" for name, count in taken.most_common())

    def choice_lines(self) -> list[str]:
        if not (accuracies := self.candidates()):
            return []
        heading = f"{self.arm.label}, leave-one-out accuracy inside the training splits:"
        return [heading, *accuracy_lines(accuracies), f"Chose {self.choices()}"]

    def metrics(self) -> dict[str, float]:
        accuracies = accuracy_summary(outcome.accuracy for outcome in self.outcomes)
        return accuracies | self.means("train_seconds", "test_seconds")

    def means(self, *names: str) -> dict[str, float]:
        """Of those fields of the fits that succeeded, as NAME_mean."""
        finished = [outcome for outcome in self.outcomes if not outcome.error]
        return {
            f"{name}_mean": float(np.mean([getattr(each, name) for each in finished])) for name in names if finished
        }

    def split_scores(self, outcome: Outcome) -> dict[str, float]:
        """A fit's own scores, and how many of its test samples have a copy on the other side of the split."""
        if outcome.error:
            return {}
        seen, test = outcome.training_rows, outcome.predictions["row"]
        originals = self.previews.originals
        has_duplicate = np.isin(originals[test], originals[seen])
        has_near_copy = np.isin(self.copies[test], self.copies[seen]) & ~has_duplicate
        return outcome.scores | {DUPLICATES: int(has_duplicate.sum()), NEAR_COPIES: int(has_near_copy.sum())}

    @cached_property
    def scores(self) -> dict[str, float]:
        """Their means over the splits, once all have been recorded."""
        return pd.DataFrame(list(map(self.split_scores, self.outcomes))).mean().to_dict()

    def predictions(self) -> pd.DataFrame:
        """A row for each test sample of each split; empty if every fit failed."""
        frames = [
            pd.DataFrame(each.predictions).assign(split=split)
            for split, each in enumerate(self.outcomes)
            if not each.error
        ]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

    def rows(self, *, timings: bool = False, objective: bool = False) -> list[Row]:
        rows = []
        for split, outcome in enumerate(self.outcomes):
            values: dict[str, Any] = {name: getattr(outcome, name) for name in ROW_FIELDS}
            if self.arm.trials[0].withhold:
                values["scores"] = {name: round(value, 6) for name, value in outcome.scores.items()}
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
        return [self.arm.label, self.accuracy, str(len(self.outcomes)), *seconds]

    def score_cells(self) -> list[str]:
        """Under SCORE_HEADER."""
        scores = self.scores
        return [self.arm.label, *(f"{100 * scores[name]:.1f}" if name in scores else "" for name in SCORE_TITLES)]

    def as_json(self) -> dict[str, Any]:
        absent = [name for name in (DUPLICATES, NEAR_COPIES) if not self.scores.get(name)]
        scores = {f"{name}_mean": value for name, value in self.scores.items() if name not in absent}
        choosing = {"candidates": self.candidates(), "chosen": [outcome.chosen for outcome in self.outcomes]}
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
            | scores
            | (choosing if choosing["candidates"] else {})
        )

    def line(self) -> str:
        return f"{self.arm.label} {self.accuracy}{'' if self.errors else '%'}"

    def protocol(self) -> str:
        """The data, the features and the split, in a sentence or two."""
        return _paragraph(self.sentences())

    def findings(self) -> list[str]:
        """Sentences on what the fits chose and ran into."""
        return [f"Chosen in each split: {choices}", *self.caveats] if (choices := self.choices()) else self.caveats

    def note(self) -> str:
        return " ".join([_paragraph(self.sentences() + self.findings()), *self.errors])

    def features_origin(self) -> str | None:
        """Which of its ways a method that can choose its own features went, as all have one name."""
        if not find_method(self.arm.trials[0].method).has_own_features:
            return None
        if self.arm.has_own_features:
            return "It chose its own features from the images, and used no other method's"
        if any("features" in outcome.chosen for outcome in self.outcomes):
            return "It chose its own features from the images that the given stages made"
        return "It ran on the given features, and chose only its kernel"

    def sentences(self) -> list[str]:
        trial, source = self.arm.trials[0], self.provenance
        share = (
            f"{trial.train_per_class:.0%} of each class"
            if trial.train_per_class < 1
            else f"{trial.train_per_class:g} per class"
        )
        sentences = [f"{source.dataset}: {source.summary}", f"Features: {source.features}"]
        if origin := self.features_origin():
            sentences.append(origin)
        if source.fitted_on_whole_set:
            sentences.append(f"Fitted on the whole set, without labels: {', '.join(source.fitted_on_whole_set)}")
        if trial.per_split:
            sentences.append(
                f"Fitted in each training split: {describe([make_stage(step) for step in trial.per_split])}"
            )
        sentences += [*source.notes, *distinct(note for outcome in self.outcomes for note in outcome.notes)]
        varied = self.arm.point
        if trial.given_split:
            sentences.append("Split: the set's own, scored on its test part, or else on its validation part")
        elif "train_per_class" not in varied:
            if source.has_own_split:
                sentences.append("Its parts are merged, and split anew at random")
            sentences.append(f"Training samples: {f'whole groups, about {share}' if source.is_grouped else share}")
        sentences += self._exclusions()
        if trial.atoms and "atoms" not in varied:
            sentences.append(f"Atoms: up to {trial.atoms} per class")
        if trial.withhold and "withhold" not in varied:
            count = f"{trial.withhold:.0%} of the" if trial.withhold < 1 else f"{trial.withhold:g}"
            sentences.append(f"Withheld from training: {count} classes; the accuracy is on the others")
        if leaks := self.scores.get(DUPLICATES):
            sentences.append(
                f"Duplicates: {leaks:.1f} test samples per split, on average, have an identical copy in the training "
                "split, which flatters the accuracy"
            )
        if leaks := self.scores.get(NEAR_COPIES):
            way_out = "; `groups` can keep them on one side"
            if trial.given_split:
                way_out = ""
            elif trial.split_copies:
                way_out = "; without split_copies they stay on one side"
            sentences.append(
                f"Near-copies: {sum(map(len, shared_groups(self.copies)))} samples have one. On average {leaks:.1f} "
                f"test samples per split have theirs in the training split, which flatters the accuracy{way_out}"
            )
        if trial.pile and "pile" not in varied:
            sentences.append(f"Pile: {trial.pile:.0%} of the other samples, unlabelled; the accuracy is on the rest")
        if WITHOUT_PILE in self.scores and not varied:
            sentences.append(self._pile_gain())
        if trial.corruption and not varied.keys() & {"corruption", "level"}:
            sentences.append(f"Corruption: {trial.corruption}")
        return sentences

    def _exclusions(self) -> list[str]:
        """Return sentences on the near-copies that the splits keep together, and the guesses that they leave out."""
        trial, samples, sentences = self.arm.trials[0], self.samples, []
        copies = [] if samples.copies is None else shared_groups(samples.copies)
        if copies and not (trial.given_split or trial.split_copies):
            n_copies = sum(map(len, copies))
            n_distinct = len(samples.labels) - n_copies + len(copies)
            sentences.append(
                f"Near-copies stay on one side of each split: {n_copies} samples have one, and {n_distinct} of all "
                f"{len(samples.labels)} are distinct"
            )
        if samples.is_guess is not None and samples.is_guess.any():
            use = "none of them is tested on" if trial.given_split else "they are left out of training and testing"
            sentences.append(f"{samples.is_guess.sum()} labels are a model's own guesses; {use}")
        return sentences

    def _pile_gain(self) -> str:
        before, after = self.scores[WITHOUT_PILE], self.metrics()["accuracy_mean"]
        return (
            f"{self.arm.title} took {self.scores[PILE_TAKEN]:.0f} samples of the pile on average, and went from "
            f"{before:.2%} without it to {after:.2%} ({100 * (after - before):+.2f} points)"
        )


def _settings_text(settings: dict[str, Any]) -> str:
    return ", ".join(
        f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}" for name, value in settings.items()
    )


def _paragraph(sentences: list[str]) -> str:
    return ". ".join(sentences) + "."


def shared_protocol(results: list[ArmResult], *, findings: bool) -> str:
    """The protocol of one experiment's methods, and then what holds for one of them alone."""
    firsts = {result.arm.method: result for result in reversed(results)}
    methods = [firsts[method] for method in distinct(result.arm.method for result in results)]
    shared = min(methods, key=lambda result: bool(result.features_origin())).sentences()
    paragraphs = [_paragraph(shared)]
    for result in methods:
        own = [sentence for sentence in result.sentences() if sentence not in shared]
        if findings:
            own += result.findings()
        if own:
            paragraphs.append(f"{result.arm.title}: {_paragraph(own)}")
    return "\n".join(paragraphs)


HEADER = ["Method", "Accuracy (%)", "Splits", "Train (s)", "Test (s)"]
SCORE_HEADER = ["Method", *(f"{title} (%)" for title in SCORE_TITLES.values())]


def markdown_summary(results: dict[str, list[ArmResult]]) -> str:
    lines = [["Experiment", *HEADER, "MLflow"], ["---"] * (len(HEADER) + 2)]
    lines += [
        [
            markdown_text(name if name == result.arm.experiment else f"{name}: {result.arm.experiment}"),
            *map(markdown_text, result.cells()),
            f"[open]({result.url})",
        ]
        for name, group in results.items()
        for result in group
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"


class FitsFailed(RadplError):
    """Ends a flow as failed, and still hands over its results."""

    def __init__(self, results: list[ArmResult]) -> None:
        super().__init__(results)
        self.results = results

    def __str__(self) -> str:
        failures = [
            f"  {each.arm.label} on {each.arm.experiment}: {error}" for each in self.results for error in each.errors
        ]
        return "\n".join(["some fits failed, and the rest are recorded:", *failures])


def results_of(flow: Callable[..., list[ArmResult]], *arguments: Any, **options: Any) -> list[ArmResult]:
    """What a flow recorded, whether or not all its fits succeeded."""
    try:
        return flow(*arguments, **options)
    except FitsFailed as failure:
        return failure.results
