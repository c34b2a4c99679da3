import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from scipy import stats

from radpl.evaluation.results import Results, Row, Setting
from radpl.report.export import as_csv, as_latex, as_markdown
from radpl.report.statistics import corrected_t_test, paired
from radpl.report.tables import Table, ranks_table, tables


def rows(method, accuracies):
    return [
        Row(
            experiment="pie_20",
            method=method,
            split=split,
            accuracy=value,
            error=None if value else "boom",
            n_train=1000,
            n_test=1000,
        )
        for split, value in enumerate(accuracies)
    ]


def test_the_correction_widens_the_paired_t_test():
    differences = np.array([0.01, 0.03, 0.02, -0.005, 0.015])
    plain = stats.ttest_1samp(differences, 0)
    assert corrected_t_test(differences, 0) == pytest.approx(plain.pvalue)
    assert corrected_t_test(differences, 1) == pytest.approx(2 * stats.t.sf(plain.statistic / np.sqrt(6), 4))
    assert corrected_t_test(np.zeros(3), 1) == 1


def test_the_interval_finds_a_wide_gap_that_the_cautious_test_lets_pass():
    found = paired(pd.Series([0.85, 0.83, 0.86]), pd.Series([0.25, 0.4, 0.33]), n_train=100, n_test=475)
    assert found.interval == pytest.approx(tuple(stats.ttest_1samp([0.6, 0.43, 0.53], 0).confidence_interval()))
    assert found.interval[0] > 0.3
    assert found.p_value > 0.05


def test_two_equal_differences_prove_nothing():
    found = paired(pd.Series([0.95, 0.9]), pd.Series([0.94, 0.89]), n_train=100, n_test=100)
    assert found.interval[0] < 0 < found.lead
    assert found.p_value > 0.3


def test_ranks_count_each_data_set_once_and_leave_no_winner_out():
    def results(name, dataset, **accuracies):
        found = [Row(experiment=name, method=key, split=0, accuracy=value) for key, value in accuracies.items()]
        settings, titles = [Setting(name=name, dataset=dataset)], {key: key.upper() for key in accuracies}
        return Results(name=name, kind="experiment", title=name, settings=settings, titles=titles, rows=found)

    faces = [results("few", "faces", a=0.5, b=0.6, c=0.9), results("many", "faces", a=0.7, b=0.7)]
    table = ranks_table([*faces, results("birds", "birds", a=0.9, b=0.1), results("more", "birds", b=1.0)])
    assert table.header == ["Method", "Mean rank", "birds", "faces"]
    assert table.rows == [["C", "1.00", "", "1.00"], ["A", "1.62", "1.00", "2.25"], ["B", "1.88", "2.00", "1.75"]]
    assert ranks_table(faces) is None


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
    exported, leads = measured.exports()
    assert leads.rows == [["RA-DPL", "", ""], ["DPL", "+2.00", "[-10.71, +14.71]"], ["SRC", "-30.00", ""]]
    assert exported.rows == [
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


NAMES = [
    "*a* _b_ c_d",
    "[x](y) `z` ~~w~~",
    "1. <i>&amp;",
    'é ß ą 日本 Ж 🙂 "q"',
    r"a|b\\ \input{x} $^#%",
    "# two\nlines",
]


def test_any_name_shows_as_it_is_in_markdown():
    page = (
        MarkdownIt("commonmark")
        .enable(["table", "strikethrough"])
        .parse(as_markdown(Table("t", "", ["n"], [[name] for name in NAMES], NAMES)))
    )
    inlines = [token.children for token in page if token.type == "inline"]
    assert {token.type for children in inlines for token in children} == {"text"}
    assert [children[0].content for children in inlines[1:]] == [" ".join(name.split()) for name in NAMES] * 2
    assert {token.tag for token in page} == {"table", "thead", "tbody", "tr", "th", "td", "p", ""}


def test_a_table_with_any_names_compiles_in_latex(tmp_path):
    if not shutil.which("pdflatex") and not os.environ.get("CI"):
        pytest.skip("it needs pdflatex and booktabs")
    table = Table("t", NAMES[3], ["α × β", "±"], [[name, "<0.001 → [1]"] for name in NAMES], NAMES)
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{as_latex(table)}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-interaction=nonstopmode", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0, done.stdout[-1500:]
