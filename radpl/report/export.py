"""Writing a table as CSV, Markdown or LaTeX. Cells are escaped, so none is read as a formula or as markup."""

import re
import unicodedata

from radpl._utils.csv_text import csv_text
from radpl.report.tables import Table

LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    '"': "''",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    "×": r"$\times$",
}
LATEX |= {"<": "$<$", ">": "$>$", "→": r"$\to$", "α": r"$\alpha$", "β": r"$\beta$", "λ": r"$\lambda$"}
LATEX |= {character: f"\\{character}" for character in "&%$#_{}"}
# After a line break these would be read as its options.
LATEX |= {character: f"{{{character}}}" for character in "[]*"}
#: The accents that LaTeX's default fonts have.
ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
#: pdfLaTeX stops at a character that it has no font for, so it gets the code point; other engines get the character.
ANY_CHARACTER = r"\providecommand{\radplchar}[2]{\ifdefined\Umathcode#2\else{[U+#1]}\fi}"
FITTED_BOX = r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi\usebox0"


def as_csv(table: Table) -> str:
    return csv_text([table.header, *table.rows])


def markdown_text(text: str) -> str:
    """Escape text as one line that Markdown shows literally. An underscore inside a word needs no escape."""
    special = r"[\\|*\[\]`~$]|<(?!\d)|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])|^[#>]|^[-+](?= )|(?<=^\d)[.)](?= )"
    return re.sub(special, r"\\\g<0>", " ".join(text.split()))


def latex_text(text: str) -> str:
    def character(found: str) -> str:
        if found in LATEX or " " <= found <= "~":
            return LATEX.get(found, found)
        parts = unicodedata.normalize("NFD", found)
        if parts[0].isascii() and parts[1:] in ACCENTS:
            return f"\\{ACCENTS[parts[1:]]}{{{parts[0]}}}"
        return rf"\radplchar{{{ord(found):04X}}}{{{found if found.isprintable() else ''}}}"

    return "".join(map(character, " ".join(text.split())))


def as_markdown(table: Table) -> str:
    lines = [[markdown_text(cell) for cell in row] for row in (table.header, *table.rows)]
    lines.insert(1, ["---"] + ["--:"] * (len(table.header) - 1))
    grid = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join([grid, *map(markdown_text, table.notes)]) + "\n"


def as_latex(table: Table) -> str:
    """Return the table as a LaTeX float, with its notes below it.

    It needs the package booktabs. If the document also loads graphicx, a table that is too wide is scaled to fit.
    """
    table = table.for_manuscript
    body = [
        [_latex_cell(cell, is_bold=(row, column) in table.best_cells) for column, cell in enumerate(cells)]
        for row, cells in enumerate(table.rows)
    ]
    alignment = "".join("l" if column == 0 or table.is_text(column) else "r" for column in range(len(table.header)))
    notes = " ".join(map(latex_text, table.notes))
    label = re.sub(r"[^\w.-]", "-", table.name, flags=re.ASCII)
    lines = [
        r"\begin{table}",
        ANY_CHARACTER,
        r"\centering",
        rf"\caption{{{latex_text(table.title)}.}}",
        rf"\label{{tab:{label}}}",
        r"\smallskip\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\sbox0{{\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        " & ".join(map(latex_text, table.header)) + r" \\",
        r"\midrule",
        *(" & ".join(cells) + r" \\" for cells in body),
        r"\bottomrule",
        r"\end{tabular}}",
        FITTED_BOX,
        *([rf"\par\smallskip\parbox{{\linewidth}}{{\raggedright\scriptsize {notes}}}"] if notes else []),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _latex_cell(cell: str, *, is_bold: bool) -> str:
    text = latex_text(cell)
    if re.fullmatch(r"[-+\d.,\[\] ]+", cell):
        text = re.sub(r"(?<!\d)[-+]", r"$\g<0>$", text)  # a minus sign, not a hyphen
    return rf"\textbf{{{text}}}" if is_bold else text


FORMATS = {"csv": as_csv, "md": as_markdown, "tex": as_latex}
