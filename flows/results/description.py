"""Sentences that say how a method was evaluated, for the terminal, MLflow and the report."""

from flows.results.summary import DUPLICATES, NEAR_COPIES, MethodRun
from radpl.evaluation.results import distinct
from radpl.evaluation.trial import PILE_TAKEN, WITHOUT_PILE
from radpl.features.chains import describe, make_stage
from radpl.model.methods import Input, find_method
from radpl.solvers.copies import shared_groups


def protocol(run: MethodRun) -> str:
    """Describe the data, the features and the splits in one paragraph."""
    return _paragraph(_sentences(run))


def run_description(run: MethodRun) -> str:
    """Describe the protocol, what the fits chose, and their warnings and errors."""
    return " ".join([_paragraph(_sentences(run) + _findings(run)), *run.errors])


def typical_run(runs: list[MethodRun]) -> MethodRun:
    """Return the first method that ran on the experiment's features, if any did, since it describes them best."""
    return min(runs, key=lambda run: bool(features_origin(run)))


def shared_protocol(runs: list[MethodRun], *, with_findings: bool) -> str:
    """Describe the protocol that an experiment's methods share, and then what is particular to each method."""
    by_method: dict[str, MethodRun] = {}
    for run in runs:
        by_method.setdefault(run.arm.method, run)
    shared = _sentences(typical_run(list(by_method.values())))
    paragraphs = [_paragraph(shared)]
    for run in by_method.values():
        own = [sentence for sentence in _sentences(run) if sentence not in shared]
        if with_findings:
            own += _findings(run)
        if own:
            paragraphs.append(f"{run.arm.title}: {_paragraph(own)}")
    return "\n".join(paragraphs)


def brief_protocol(runs: list[MethodRun]) -> str:
    """Describe an experiment in the few sentences that go under a table in a manuscript."""
    typical = typical_run(runs)
    sentences = [f"Features: {typical.provenance.features}"]
    sentences += [sentence for part in (_fitted_stages, _split, _limits, _extras) for sentence in part(typical)]
    if typical.scores.get(DUPLICATES) or typical.scores.get(NEAR_COPIES):
        sentences.append("Some test samples have a near-copy among the training samples, which inflates the scores")
    sentences += distinct(
        f"{run.arm.title} chose its own features from the images" for run in runs if run.arm.has_own_features
    )
    return _paragraph(sentences)


def features_origin(run: MethodRun) -> str | None:
    """Say where the features came from, if the method is one that can choose its own."""
    trial = run.arm.trials[0]
    if find_method(trial.method).takes is not Input.CANDIDATES:
        return trial.task.training_note(trial.classifier())
    if run.arm.has_own_features:
        return "It chose its own features from the images, and used no other method's"
    if any("features" in result.chosen for result in run.results):
        return "It chose its own features from the images that the given stages made"
    return "It ran on the given features, and chose only its kernel"


def _paragraph(sentences: list[str]) -> str:
    return ". ".join(sentences) + "."


def _findings(run: MethodRun) -> list[str]:
    """Say what the fits chose, and what they warned about."""
    choices = run.choices()
    return [f"Chosen in each split: {choices}", *run.caveats] if choices else run.caveats


def _sentences(run: MethodRun) -> list[str]:
    parts = (_features, _split, _exclusions, _limits, _leaks, _extras)
    return [sentence for part in parts for sentence in part(run)]


def _features(run: MethodRun) -> list[str]:
    """Describe the data set and the feature stages."""
    source = run.provenance
    sentences = [f"{source.dataset}: {source.summary}", f"Features: {source.features}"]
    if origin := features_origin(run):
        sentences.append(origin)
    notes = distinct(note for result in run.results for note in result.notes)
    return [*sentences, *_fitted_stages(run), *source.notes, *notes]


def _fitted_stages(run: MethodRun) -> list[str]:
    """Say which stages learned from the whole set, and which from each training split."""
    trial, source, sentences = run.arm.trials[0], run.provenance, []
    if source.fitted_on_whole_set:
        sentences.append(f"Fitted on the whole set, without labels: {', '.join(source.fitted_on_whole_set)}")
    if trial.per_split:
        sentences.append(f"Fitted in each training split: {describe([make_stage(step) for step in trial.per_split])}")
    return sentences


def _split(run: MethodRun) -> list[str]:
    """Say how the samples were divided into training and test samples."""
    trial, source = run.arm.trials[0], run.provenance
    if trial.given_split:
        return ["Split: the set's own, scored on its test part, or else on its validation part"]
    if run.arm.point.keys() & {"train_per_class", "folds"}:
        return []
    merged = ["Its parts are merged, and split anew at random"] if source.has_own_split else []
    if trial.folds:
        whole = ", with each group in one fold" if source.is_grouped else ""
        return [*merged, f"Splits: stratified {trial.folds}-fold cross-validation{whole}"]
    count = trial.train_per_class
    amount = f"{count:.0%} of each class" if count < 1 else f"{count:g} per class"
    if source.is_grouped:
        amount = f"whole groups, about {amount}"
    return [*merged, f"Training samples: {amount}"]


def _exclusions(run: MethodRun) -> list[str]:
    """Describe the near-copies that the splits keep together, and the model's guesses that they leave out."""
    trial, samples, sentences = run.arm.trials[0], run.samples, []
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


def _limits(run: MethodRun) -> list[str]:
    """Give the limit on the atoms, and the number of classes that were kept out of training."""
    trial, varied, sentences = run.arm.trials[0], run.arm.point, []
    if trial.atoms and "atoms" not in varied:
        sentences.append(f"Atoms: up to {trial.atoms} per class")
    if trial.withhold and "withhold" not in varied:
        count = f"{trial.withhold:.0%} of the" if trial.withhold < 1 else f"{trial.withhold:g}"
        sentences.append(f"Withheld from training: {count} classes; the accuracy is on the other classes")
    return sentences


def _leaks(run: MethodRun) -> list[str]:
    """Warn about test samples that have a copy among the training samples."""
    trial, sentences = run.arm.trials[0], []
    if count := run.scores.get(DUPLICATES):
        sentences.append(
            f"Duplicates: {count:.1f} test samples per split, on average, have an identical copy in the training "
            "split, which inflates the accuracy"
        )
    if count := run.scores.get(NEAR_COPIES):
        advice = "; `groups` can keep them on one side"
        if trial.given_split:
            advice = ""
        elif trial.split_copies:
            advice = "; without split_copies they stay on one side"
        sentences.append(
            f"Near-copies: {sum(map(len, shared_groups(run.copies)))} samples have one. On average {count:.1f} "
            f"test samples per split have a near-copy in the training split, which inflates the accuracy{advice}"
        )
    return sentences


def _extras(run: MethodRun) -> list[str]:
    """Describe the unlabelled samples, with what the method gained from them, and the corruption."""
    trial, varied, sentences = run.arm.trials[0], run.arm.point, []
    if trial.pile and "pile" not in varied:
        sentences.append(f"Used without labels: {trial.pile:.0%} of the other samples; the accuracy is on the rest")
    if WITHOUT_PILE in run.scores and not varied:
        before, after = run.scores[WITHOUT_PILE], run.metrics()["accuracy_mean"]
        sentences.append(
            f"{run.arm.title} learned from {run.scores[PILE_TAKEN]:.0f} unlabelled samples on average, and went from "
            f"{before:.2%} without them to {after:.2%} ({100 * (after - before):+.2f} points)"
        )
    if trial.corruption and not varied.keys() & {"corruption", "level"}:
        sentences.append(f"Corruption: {trial.corruption}")
    return sentences
