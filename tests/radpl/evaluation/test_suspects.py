"""What a model says of its training labels when it is strong, and when it is too weak to tell."""

import numpy as np

from radpl import Dataset, KernelRADPL
from radpl.evaluation.findings import Findings
from radpl.evaluation.suspects import Suspects
from radpl.model.training import Recipe, train_on
from radpl.report.training import write_training_page
from tests.samples import blobs


def reviewed(X, y):
    dataset = Dataset(y, list(map(str, range(len(y)))), X)
    findings = Findings.of(train_on(dataset, Recipe(KernelRADPL(random_state=0))))
    return dataset, findings, Suspects.of(findings.training, findings.accuracy)


def test_a_weak_model_above_chance_gives_no_count_in_the_terminal_or_on_the_page(tmp_path):
    dataset, findings, suspects = reviewed(*blobs(20, 30, n_classes=6, spread=0.3))
    assert not findings.is_near_chance
    assert suspects.verdict().startswith("This model cannot tell which labels are wrong, because it is not accurate")
    write_training_page(tmp_path / "page.html", "set", dataset, findings, suspects)
    assert "cannot tell which labels are wrong" in (tmp_path / "page.html").read_text()
    assert "look wrong" not in (tmp_path / "page.html").read_text()


def test_many_wrong_labels_do_not_pass_for_a_weak_model():
    X, y = blobs(20, 30, n_classes=6, spread=1)
    is_wrong = np.arange(120) % 20 < 8
    _, findings, suspects = reviewed(X, np.where(is_wrong, (y + 1 + np.arange(120) % 5) % 6, y))
    assert findings.accuracy.balanced < 0.65
    assert "of 120 training labels look wrong" in suspects.verdict()


def test_one_sample_of_each_class_tells_nothing():
    assert "too few distinct samples" in reviewed(*blobs(1, 30))[2].verdict()
