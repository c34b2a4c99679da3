import numpy as np
import pytest
from scipy import stats

from radpl.evaluation.results import Results, Row, Setting
from radpl.report.export import as_csv, as_latex, as_markdown
from radpl.report.statistics import corrected_t_test
from radpl.report.tables import Table, tables


def rows(method, accuracies):
    return [
        Row(
            experiment="pie_20",
            method=method,
            split=split,
            accuracy=value,
            error=None if value else "boom",
            n_train=10,
            n_test=10,
        )
        for split, value in enumerate(accuracies)
    ]


def test_the_correction_widens_the_paired_t_test():
    differences = np.array([0.01, 0.03, 0.02, -0.005, 0.015])
    plain = stats.ttest_1samp(differences, 0)
    assert corrected_t_test(differences, 0) == pytest.approx(plain.pvalue)
    assert corrected_t_test(differences, 1) == pytest.approx(2 * stats.t.sf(plain.statistic / np.sqrt(6), 4))
    assert corrected_t_test(np.zeros(3), 1) == 1


def test_recognition_table_pairs_splits_and_shows_published_failed_and_unmeasured():
    results = Results(
        name="t",
        kind="recognition",
        title="T",
        published="VI",
        settings=[Setting(name="pie_20", description="Data."), Setting(name="pie")],
        titles={"radpl": "RA-DPL", "dpl": "DPL", "src": "SRC"},
        rows=rows("radpl", [0.9, 0.8, 0.7]) + rows("dpl", [0.91, 0.83]) + rows("src", [None, 0.5]),
    )
    measured, waiting = tables(results)
    assert measured.rows == [
        ["RA-DPL", "80.00 ± 10.00", "90.00", "3", "91.90", "", "", "", ""],
        ["DPL", "87.00 ± 5.66", "91.00", "2", "86.50", "+2.00", "0.454", "2", "0"],
        ["SRC", "50.00 (1 failed)", "50.00", "2", "77.40", "-30.00", "", "0", "1"],
    ]
    assert measured.notes == ["Data.", "SRC failed: boom"]
    assert ["RA-DPL", "not measured", "94.20"] in waiting.rows


def test_convergence_table_counts_the_rises_of_each_split_and_names_failures():
    curves = [[100, 20, 2, 0], [100, 40, 0, 2]]  # their mean hides the rise
    found = [
        Row(experiment="orl", method="radpl", split=split, accuracy=0.5, objective=curve)
        for split, curve in enumerate(curves)
    ]
    found.append(Row(experiment="orl", method="nn", split=0, accuracy=0.25))
    found.append(Row(experiment="orl", method="src", split=0, error="boom"))
    titles = {"radpl": "RA-DPL", "nn": "NN", "src": "SRC"}
    (table,) = tables(Results(name="c", kind="convergence", title="C", settings=[], titles=titles, rows=found))
    assert table.rows == [
        ["orl", "RA-DPL", "2", "4", "1", "3", "50.00 ± 0.00"],
        ["orl", "NN", "1", "", "", "", "25.00"],
        ["orl", "SRC", "1", "", "", "", "failed"],
    ]
    assert table.notes[-1] == "SRC failed: boom"


def test_cells_stay_text_in_every_format():
    table = Table("t", "50% & more", ["a_b", "n"], [["=1+1", "-2.5"], ["<b>|x", "@me"]])
    assert as_csv(table) == "a_b,n\n'=1+1,-2.5\n<b>|x,'@me\n"
    assert r"| \<b>\|x | @me |" in as_markdown(table)
    assert r"\caption{50\% \& more.}" in as_latex(table)
    assert r"a\_b & n \\" in as_latex(table)
