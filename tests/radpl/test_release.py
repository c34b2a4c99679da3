"""The holdout, the gate and the test for drift."""

from dataclasses import replace

import numpy as np
import pytest

from radpl import AutoRADPL, KernelRADPL, RadplError
from radpl.datasets import Dataset
from radpl.evaluation.findings import Findings
from radpl.images.sequence import ImageList
from radpl.record import Measurement, Record
from radpl.release.division import Division
from radpl.release.drift import Unfamiliar
from radpl.release.gate import Contender, judge
from radpl.training import Recipe, train_on
from tests.samples import blobs, frames, textures

CLASSIFIER = KernelRADPL(whitening=0, gamma=0.4, random_state=0)
X, Y = blobs(100, 40, n_classes=4, spread=0.6)
ROWS = np.random.RandomState(0).permutation(len(X))
X, Y = X[ROWS], Y[ROWS]


def table(X, y, **others):
    return Dataset(np.asarray(y), [f"row {hash(row.tobytes())}" for row in X], matrix=X, **others)


def contender(dataset, *earlier, share=0.3):
    division = Division.by_content(dataset, share, CLASSIFIER, [each.model.trained_on for each in earlier])
    findings = Findings.of(train_on(division.training, Recipe(CLASSIFIER)))
    measurements = list(filter(None, [division.exam.measure(findings.training.model), findings.measurement]))
    model = findings.training.model.recording(Record(holdout=division.exam.holdout))
    return Contender(model, measurements, division.exam)


def held_out(each):
    return set(each.exam.holdout.digests)


def trained(each):
    return set(each.model.trained_on.digests)


def shuffled(y):
    return np.random.RandomState(0).permutation(y)


@pytest.fixture(scope="module")
def champion():
    return contender(table(X[:200], Y[:200]))


def test_a_sample_keeps_its_side_with_no_history_whatever_its_place_label_or_company(champion):
    later = contender(table(X[::-1], shuffled(Y)))
    assert held_out(champion) <= held_out(later)
    assert trained(champion) <= trained(later)
    assert len(held_out(later)) == pytest.approx(0.3 * len(X), rel=0.25)


def test_near_copies_stay_together_and_later_ones_join_their_side():
    rows, labels, sources = frames(X[:80], Y[:80])
    digests = np.array(table(rows, labels).as_training_set.digests)
    first = contender(table(rows[::4], labels[::4]))
    alone, later = contender(table(rows, labels)), contender(table(rows, labels), first)
    for each in (alone, later):
        is_held_out = np.isin(digests, list(held_out(each)))
        assert set(sources[is_held_out]).isdisjoint(sources[~is_held_out])
    assert held_out(first) <= held_out(later)
    assert not held_out(first) <= held_out(alone)
    assert later.measurements[0].n_independent == len(held_out(first))


def test_a_sample_that_ties_both_sides_does_neither(champion):
    groups = np.array(table(X[:201], Y[:201]).as_training_set.digests)
    first = contender(table(X[:200], Y[:200], groups=groups[:200]))
    groups[np.isin(groups, [min(held_out(first)), min(trained(first)), groups[200]])] = "bridge"
    division = Division.by_content(table(X[:201], Y[:201], groups=groups), 0.3, CLASSIFIER, [first.model.trained_on])
    assert (set(division.exam.holdout.digests), division.n_set_aside) == (held_out(first), 1)


def test_a_group_stays_whole_and_keeps_its_side_as_it_grows():
    groups = np.arange(len(X)) % 40
    sides = []
    for count in (120, 400):
        division = Division.by_content(table(X[:count], Y[:count], groups=groups[:count]), 0.3, CLASSIFIER, [])
        sides.append(set(division.training.groups))
        assert len(division.training) == len(sides[-1]) * count / 40 < count
    assert sides[0] == sides[1]


def test_a_file_that_is_edited_in_place_keeps_its_side(champion):
    edited = replace(table(X[:200], Y[:200]), matrix=X[:200] + 1e-6)
    assert contender(edited, champion).exam.holdout.names == champion.exam.holdout.names


def test_a_small_class_is_always_trained():
    assert contender(table(X[:60], [*Y[:50], *range(10, 20)]), share=0.9).model.classes_[-10:].tolist() == [
        *range(10, 20)
    ]


def test_another_set_judges_without_what_was_trained_on():
    other = table(np.vstack([X[:3], X[3:5] + 0.01, X[200:250]]), [*Y[:5], *Y[200:250]])
    division = Division.of_two(table(X[:200], Y[:200]), other, "other", CLASSIFIER)
    assert (len(division.training), division.exam.holdout.names) == (200, other.names[5:])
    with pytest.raises(RadplError, match="not of the training samples' kind"):
        Division.of_two(table(X, Y), table(X[:, :9], Y), "other", CLASSIFIER)
    with pytest.raises(RadplError, match="none of the training set's classes"):
        Division.of_two(table(X, Y), table(X, Y + 10), "other", CLASSIFIER)


def test_a_pile_loses_the_held_out_images_and_their_near_copies():
    images, labels = textures(per_class=15)
    dataset = Dataset(labels, list(map(str, range(45))), images=ImageList(images), image_shape=(48, 48))
    division = Division.by_content(dataset, 0.3, AutoRADPL(candidates=["pixels"]), [])
    fresh, held = textures(seed=1)[0], np.stack(division.exam.samples)
    np.testing.assert_array_equal(list(division.without_holdout([*held, *fresh, *held + 1])), fresh)


def corrected():
    labels = Y[:200].copy()
    labels[:6] = (labels[:6] + 1) % 4
    return labels


@pytest.mark.parametrize(
    "dataset",
    [
        table(X, Y),
        table(X[:200], corrected()),
        table(X[:200][Y[:200] > 0], Y[:200][Y[:200] > 0]),
        table(np.vstack([X[:200], blobs(40, 40, 1, centres_seed=1)[0]]), [*Y[:200], *[9] * 40]),
    ],
    ids=["more samples", "a few other labels", "a dropped class", "a new class"],
)
def test_a_sound_change_is_released(champion, dataset):
    verdict = judge(contender(dataset, champion), champion, None)
    assert (verdict.is_released, verdict.warnings) == (True, [])


@pytest.mark.parametrize(
    "dataset",
    [table(X[:200], shuffled(Y[:200])), table(X[:200], Y[:200] ^ 1), table(X[200:], shuffled(Y[200:]))],
    ids=["shuffled", "swapped", "replaced and shuffled"],
)
def test_spoiled_labels_are_held_back_on_the_champions_holdout(champion, dataset):
    verdict = judge(contender(dataset, champion), champion, None)
    assert not verdict.is_released
    assert "the champion's" in verdict.reason


def test_a_champion_whose_holdout_is_lost_is_defended_by_its_record(champion):
    challenger = contender(table(X[200:], shuffled(Y[200:])), champion)
    assert "samples of its own" in judge(challenger, replace(champion, exam=None), None).reason


def test_a_small_holdout_is_said_to_be_so_and_still_stops_a_collapse():
    small = contender(table(X[:40], Y[:40]), share=0.1)
    assert len(held_out(small)) < 5
    more = judge(contender(table(X[:50], Y[:50]), small, share=0.1), small, None)
    assert more.is_released
    assert "too small to tell" in more.warnings[0]
    assert not judge(contender(table(X[:40], shuffled(Y[:40])), small, share=0.1), small, None).is_released


def test_swapped_classes_are_held_back_with_no_holdout_to_show_it_but_a_mended_set_is_not():
    small = contender(table(X[:40], Y[:40]), share=0.05)
    swapped = contender(table(X[:40], np.where(Y < 2, 1 - Y, Y)[:40]), small, share=0.05)
    assert "more than a correction" in judge(swapped, small, None).reason
    assert judge(contender(table(X[:40], Y[:40] + 10), small, share=0.05), small, None).is_released
    spoiled = contender(table(X[:40], shuffled(Y[:40])), share=0.05)
    assert judge(contender(table(X[:40], Y[:40]), spoiled, share=0.05), spoiled, None).is_released


def test_a_champion_is_not_judged_on_what_it_was_trained_on():
    whole = Contender(train_on(table(X, Y), Recipe(CLASSIFIER)).model, [Measurement(0.9, 400, 400, "rows")], None)
    verdict = judge(contender(table(X, Y)), whole, None)
    assert verdict.is_released
    assert "0 distinct samples" in verdict.warnings[0]
    assert "nothing is known" in judge(contender(table(X, Y)), replace(whole, measurements=[]), None).reason


def test_a_champion_of_other_columns_is_compared_by_its_record(champion):
    assert "samples of its own" in judge(contender(table(X[:, :39], Y), champion), champion, None).reason


def test_min_accuracy_holds_with_and_without_a_champion(champion):
    challenger = contender(table(X, Y), champion)
    accuracy = challenger.measurements[0].accuracy
    for rival in (champion, None):
        assert judge(challenger, rival, accuracy).is_released
        assert "below the min_accuracy" in judge(challenger, rival, accuracy + 0.001).reason


@pytest.mark.parametrize("n_calibrated", [10, 50, 1000])
@pytest.mark.parametrize("n_new", [3, 40, 500])
def test_known_samples_seldom_pass_for_drift(n_calibrated, n_new):
    rng, alarms = np.random.RandomState(0), []
    for _ in range(300):
        level = np.quantile(np.append(0, rng.rand(n_calibrated)), 0.05 * (n_calibrated + 1) / n_calibrated)
        alarms.append(Unfamiliar(int(np.sum(rng.rand(n_new) < level)), n_new, n_calibrated).is_drift)
    assert np.mean(alarms) <= 0.02
    assert Unfamiliar(max(n_new // 2, 3), n_new, n_calibrated).is_drift
