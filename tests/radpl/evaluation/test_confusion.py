import numpy as np
from sklearn import metrics

from radpl.evaluation.confusion import confusion_cells, confusion_matrix, with_cells

CLASSES, TRUE, PREDICTED = ["s2", "s10", "s11"], ["s10", "s2", "s10", "s10"], ["s2", "s2", "s2", "s11"]
MATRIX = metrics.confusion_matrix(TRUE, PREDICTED, labels=CLASSES)


def test_only_the_cells_that_are_not_zero_are_kept():
    cells = confusion_cells(CLASSES, TRUE, PREDICTED)
    assert len(cells) == 3
    assert np.array_equal(confusion_matrix(3, cells), MATRIX)


def test_a_whole_matrix_of_earlier_results_is_read_as_cells():
    assert np.array_equal(confusion_matrix(3, with_cells({"confusion": MATRIX})["confusion_cells"]), MATRIX)
