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
