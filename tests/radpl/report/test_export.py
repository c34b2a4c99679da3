import os
import shutil
import subprocess

import pytest
from markdown_it import MarkdownIt

from radpl.report.export import as_csv, as_latex, as_markdown
from radpl.report.tables import Table


def test_cells_stay_text_in_every_format():
    table = Table("t", "50% & more", ["a_b", "n"], [["=1+1", "-2.5"], ["<b>|x", "@me"]])
    assert as_csv(table) == "a_b,n\n'=1+1,-2.5\n<b>|x,'@me\n"
    assert r"| \<b>\|x | @me |" in as_markdown(table)
    assert r"\caption{50\% \& more.}" in as_latex(table)
    assert r"a\_b & n \\" in as_latex(table)


def test_a_latex_table_has_a_label_a_short_caption_its_notes_below_and_its_best_value_in_bold():
    table = Table("study.a_1", "Short", ["Method", "Lead"], [["K-SVD", "-1.50"], ["B", "2.00"]], ["Long."], [(1, 1)])
    above, below = as_latex(table).split(r"\end{tabular}")
    assert "\\caption{Short.}\n\\label{tab:study.a_1}" in above
    assert r"K-SVD & $-$1.50 \\" in above
    assert r"B & \textbf{2.00} \\" in above
    assert "Long." in below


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


needs_latex = pytest.mark.skipif(
    not shutil.which("pdflatex") and not os.environ.get("CI"), reason="it needs pdflatex and booktabs"
)


@needs_latex
def test_a_table_with_any_names_compiles_in_latex(tmp_path):
    table = Table("t", NAMES[3], ["α × β", "±"], [[name, "<0.001 → [1]"] for name in NAMES], NAMES)
    compiled(table, "booktabs", tmp_path)


@needs_latex
def test_a_wide_table_is_scaled_to_the_page(tmp_path):
    table = Table("t", "Wide", ["Heading"] * 12, [["12.34 ± 5.67"] * 12], ["A note."], [(0, 3)])
    assert "Overfull" not in compiled(table, "booktabs,graphicx", tmp_path)


def compiled(table, packages, tmp_path):
    """Return pdfLaTeX's output for a document that holds the table."""
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}{as_latex(table)}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-interaction=nonstopmode", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0, done.stdout[-1500:]
    return done.stdout
