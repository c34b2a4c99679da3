"""Which versions the gate releases, which it holds back, and what it says of them."""

from dataclasses import replace

import numpy as np
import pytest

from radpl.evaluation.findings import Findings
from radpl.model import Model
from radpl.model.files import model_from_bytes, model_to_bytes
from radpl.model.training import Recipe, train_on
from radpl.release.contenders import Challenger, Champion, record_of
from radpl.release.contest import Contest
from radpl.release.gate import Requirements, judged, verdict_of
from radpl.storage.record import Record
from tests.radpl.release.support import CLASSIFIER, X, Y, challenger, shuffled, table
from tests.samples import blobs

NAMES = np.array(["dress", "hat", "shoe", "bag"], "U20")[Y]
FIRST = table(X[:200], NAMES[:200])


def contest(dataset, champion, share=0.3, **requirements):
    """Return the new version as a champion, whatever its verdict. A share of None trains on all the data."""
    if share is None:
        new = Challenger.of(Findings.of(train_on(dataset, Recipe(CLASSIFIER))), None, Record())
    else:
        new = challenger(dataset, *filter(None, [champion]), share=share)
    model = judged(new, champion, Requirements(**requirements))
    stored = Model.of(model_from_bytes(model_to_bytes(model.estimator)))
    kept = {
        **(champion.held_out_samples if champion else {}),
        **(new.evaluation_set.by_digest() if new.evaluation_set else {}),
    }
    return Champion(stored, new.record.measurements, kept)


def verdict(dataset, champion, share=0.3, **requirements):
    return verdict_of(contest(dataset, champion, share, **requirements).model)


def relabelled(rows=slice(200), **new_names):
    return table(X[rows], [new_names.get(name, name) for name in NAMES[rows]])


def without(name):
    return FIRST.subset(np.flatnonzero(FIRST.target != name))


@pytest.fixture(scope="module")
def champion():
    return contest(FIRST, None)


@pytest.mark.parametrize(
    ("dataset", "change"),
    [
        (table(X, NAMES), "200 samples added"),
        (table(X[:200], [*np.roll(NAMES[:6], 1), *NAMES[6:200]]), "moved"),
        (
            table(np.vstack([X[:200], blobs(40, 40, 1, centres_seed=1)[0]]), [*NAMES[:200], *["coat"] * 40]),
            "the class 'coat' appeared",
        ),
    ],
    ids=["more samples", "a few other labels", "a new class"],
)
def test_a_harmless_change_is_released_and_named(champion, dataset, change):
    found = verdict(dataset, champion)
    assert found.is_released
    assert found.warnings == []
    assert change in found.changes[0]


@pytest.mark.parametrize(
    "dataset",
    [
        table(X[:200], shuffled(NAMES[:200])),
        relabelled(dress="hat", hat="dress"),
        table(X[200:], shuffled(NAMES[200:])),
    ],
    ids=["shuffled", "swapped", "replaced and shuffled"],
)
def test_spoiled_labels_are_held_back_on_the_champions_holdout(champion, dataset):
    found = verdict(dataset, champion)
    assert not found.is_released
    assert "held-out samples with their earlier labels, against" in found.reason
    assert "correct the labels" in found.advice


def test_a_swap_is_counted(champion):
    count = np.isin(NAMES[:200], ["dress", "hat"]).sum()
    changes = verdict(relabelled(dress="hat", hat="dress"), champion).changes
    assert changes == [f"{count} samples moved between dress and hat"]


@pytest.mark.parametrize("share", [0.3, None])
def test_a_swap_is_held_back_when_no_earlier_sample_is_left(champion, share):
    found = verdict(
        relabelled(slice(200, 400), dress="hat", hat="dress"), replace(champion, held_out_samples={}), share
    )
    assert "look swapped" in found.reason


@pytest.mark.parametrize(
    ("dataset", "change"),
    [
        (without("hat"), "no sample is left in the class 'hat'"),
        (relabelled(hat="bag"), "moved from hat to bag"),
        (relabelled(hat="cap"), "the class 'hat' was renamed to 'cap'"),
    ],
    ids=["deleted", "emptied into another", "renamed"],
)
def test_a_lost_class_is_held_back_unless_it_is_named(champion, dataset, change):
    found = verdict(dataset, champion, drop_classes=["shoe"])
    assert not found.is_released
    assert change in str(found)
    assert 'drop_classes: ["shoe", "hat"]' in found.advice
    assert verdict(dataset, champion, drop_classes=["hat"]).is_released


@pytest.mark.parametrize("spelling", ["Dress", "dress ", "dress.", "dr-ess", "ｄress"])
def test_a_second_spelling_of_a_class_is_held_back_until_a_champion_has_it(champion, spelling):
    dataset = table(X[:260], [*NAMES[:200], *np.where(NAMES[200:260] == "dress", spelling, NAMES[200:260])])
    assert "spellings of one name" in verdict(dataset, None).reason
    promoted = contest(dataset, champion)
    assert "spellings of one name" in verdict_of(promoted.model).reason
    assert verdict(dataset, promoted).is_released


@pytest.mark.parametrize("names", [{"dress": "A", "hat": "a"}, {"dress": "AB+", "hat": "AB-"}])
def test_names_that_differ_in_what_matters_are_two_classes(names):
    assert verdict(relabelled(**names), None).is_released


@pytest.mark.parametrize("share", [0.3, None])
def test_a_first_version_at_chance_is_held_back(share):
    assert "near chance" in verdict(table(X[:200], shuffled(NAMES[:200])), None, share).reason


@pytest.mark.parametrize("share", [0.3, 0.05, None])
def test_small_falls_do_not_add_up(share):
    champion, labels, rng = contest(FIRST, None, share), NAMES[:200].copy(), np.random.RandomState(0)
    first, reasons = champion.model.score(X[200:], NAMES[200:]), []
    for rows in np.array_split(rng.permutation(200), 40)[:20]:
        labels[rows] = rng.choice(np.unique(NAMES), len(rows))
        new = contest(table(X[:200], labels.copy()), champion, share)
        reasons.append(verdict_of(new.model).reason)
        champion = new if verdict_of(new.model).is_released else champion
    assert any("the best earlier release, a fall" in reason for reason in reasons)
    fall, fall_with_no_gate = (first - each.model.score(X[200:], NAMES[200:]) for each in (champion, new))
    assert fall < fall_with_no_gate / 2


def test_the_baseline_keeps_its_labels_and_gains_new_samples(champion):
    first, labels = record_of(champion.model).baseline, NAMES[:220].copy()
    labels[FIRST.names.index(first.holdout.names[first.holdout.labels.index("hat")])] = "bag"
    unbeatable = replace(first, is_right=[True] * len(first.is_right))
    model = champion.model.recording(replace(record_of(champion.model), baseline=unbeatable))
    new = challenger(table(X[:220], labels), champion)
    second = Contest(new, replace(champion, model=model)).next_baseline()
    assert second.holdout.labels[: len(first.is_right)] == first.holdout.labels
    assert set(second.holdout.digests) == set(new.evaluation_set.holdout.digests) > set(first.holdout.digests)


def test_a_version_that_is_promoted_by_hand_sets_the_baseline(champion):
    promoted = contest(relabelled(dress="hat", hat="dress"), champion)
    assert verdict(relabelled(slice(400), dress="hat", hat="dress"), promoted).is_released


def test_a_champion_that_was_stored_without_a_baseline_is_its_own(champion):
    model = champion.model.recording(replace(record_of(champion.model), baseline=None))
    assert replace(champion, model=model).baseline == champion.baseline


def test_a_champion_whose_holdout_is_lost_is_defended_by_its_record(champion):
    found = verdict(table(X[200:], shuffled(NAMES[200:])), replace(champion, held_out_samples={}))
    assert not found.is_released
    assert "samples of its own" in found.reason


def test_a_small_holdout_is_said_to_be_so_and_still_stops_a_collapse():
    small = contest(table(X[:40], Y[:40]), None, 0.1)
    more = verdict(table(X[:50], Y[:50]), small, 0.1)
    assert more.is_released
    assert "too small to tell" in more.warnings[0]
    assert not verdict(table(X[:40], shuffled(Y[:40])), small, 0.1).is_released


def test_swapped_classes_are_held_back_with_no_holdout_to_show_it_but_a_corrected_set_is_not():
    small = contest(table(X[:40], Y[:40]), None, 0.05)
    assert "more than a correction" in verdict(table(X[:40], np.where(Y < 2, 1 - Y, Y)[:40]), small, 0.05).reason
    spoiled = contest(table(X[:40], shuffled(Y[:40])), None, 0.05)
    assert verdict(table(X[:40], Y[:40]), spoiled, 0.05).is_released


def test_a_champion_is_not_judged_on_what_it_was_trained_on():
    whole = contest(table(X, Y), None, None)
    found = verdict(table(X, Y), whole)
    assert found.is_released
    assert "0 distinct samples" in found.warnings[0]
    assert "nothing is known" in verdict(table(X, Y), replace(whole, measurements=[])).reason


def test_a_champion_of_other_columns_is_compared_by_its_record(champion):
    assert "samples of its own" in verdict(table(X[:, :39], NAMES), champion).reason


@pytest.mark.parametrize("has_champion", [False, True])
def test_min_accuracy_is_a_floor(champion, has_champion):
    rival = champion if has_champion else None
    accuracy = contest(table(X, NAMES), rival).measurements[0].accuracy
    assert verdict(table(X, NAMES), rival, min_accuracy=accuracy).is_released
    assert "below the min_accuracy" in verdict(table(X, NAMES), rival, min_accuracy=accuracy + 0.001).reason


def test_min_class_accuracy_is_a_floor_for_every_class_or_for_those_that_it_names():
    labels = NAMES.copy()
    labels[:24] = "rare"
    dataset = table(X, labels)
    assert verdict(dataset, None, min_accuracy=0.7, min_class_accuracy={"hat": 0.7}).is_released
    for floor in (0.7, {"rare": 0.7}):
        assert "the class 'rare' scores" in verdict(dataset, None, min_class_accuracy=floor).reason
    assert "'rarr', which it lacks" in verdict(dataset, None, min_class_accuracy={"rarr": 0.7}).reason


@pytest.mark.filterwarnings("ignore:the classes are unequal")
def test_a_class_with_no_held_out_sample_does_not_reach_its_floor():
    found = verdict(table(X[:200], ["lone", *NAMES[1:200]]), None, min_class_accuracy=0.5)
    assert "no sample of the class 'lone' is held out" in found.reason
