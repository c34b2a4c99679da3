"""The report: one self-contained HTML page, and each table and figure as a file of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from radpl._utils.atomic import write_bytes, write_text
from radpl._utils.own_files import check_replaceable
from radpl.datasets.catalog import CATALOG
from radpl.evaluation.results import Results
from radpl.report.charts import charts
from radpl.report.drawing import Picture, styled
from radpl.report.export import FORMATS, as_csv
from radpl.report.figure_store import FigureStore
from radpl.report.html import render
from radpl.report.mistakes import Mistakes, class_table, find_mistakes
from radpl.report.overview import detail_tables, summary_table
from radpl.report.pictures import model_pictures
from radpl.report.tables import Table, ranks_table, tables


@dataclass(frozen=True)
class Links:
    """The page's links to MLflow."""

    #: A function that returns, for some results, the text and the address of each link to their runs.
    of: Callable[[Results], dict[str, str]] = lambda results: {}
    #: The address of a script that points the links at the running UI. The page works without it.
    script: str | None = None


@dataclass(frozen=True)
class Section:
    """The tables and pictures of one experiment or study."""

    results: Results
    tables: list[Table]
    pictures: list[Picture]
    mistakes: list[Mistakes]

    @property
    def by_class(self) -> Table | None:
        return class_table(self.results, self.mistakes) if self.mistakes else None

    @property
    def all_pictures(self) -> list[Picture]:
        drawn = [picture for each in self.mistakes for picture in (each.confusion, each.gallery) if picture]
        return self.pictures + drawn

    def files(self) -> dict[tuple[str | None, str | None], dict[str, bytes]]:
        """Return the pictures and predictions by (experiment, method). A study's chart is under (None, None)."""
        found: dict[tuple[str | None, str | None], dict[str, bytes]] = {}
        for picture in self.all_pictures:
            found.setdefault((picture.experiment, picture.method), {})[f"{picture.name}.png"] = picture.png
        for each in self.mistakes:
            by_class = as_csv(class_table(self.results, [each])).encode()
            found[self.results.name, each.method] |= {"predictions.csv": each.predictions, "classes.csv": by_class}
        return found


def make_sections(everything: list[Results], store: FigureStore) -> list[Section]:
    """Make the tables and draw the pictures of each experiment and study."""
    sections = []
    with styled():
        for results in sorted(everything, key=_is_of_the_papers_sets):
            pictures = [*charts(results, store), *model_pictures(results, store)]
            mistakes = list(find_mistakes(results, store))
            sections.append(Section(results, [*tables(results), *detail_tables(results)], pictures, mistakes))
    return sections


def write_page(sections: list[Section], path: Path, links: Links) -> None:
    summary, ranks = _overall_tables(sections)
    check_replaceable(path, "report")
    write_text(path, render("page.html", sections=sections, summary=summary, ranks=ranks, links=links))


def write_report(
    everything: list[Results], folder: Path, links: Links | None = None, kept_figures: Path | None = None
) -> list[Section]:
    """Write the page, the tables and the figures into a folder, and return the page's sections.

    ``kept_figures`` is a folder in which this report's figures are kept for the next one.
    """
    store = FigureStore(kept_figures)
    sections = make_sections(everything, store)
    files: dict[Path, bytes] = {}
    for section in sections:
        files |= _figure_files(section, folder / "figures" / section.results.slug)
    own_tables = [table for section in sections for table in (*section.tables, section.by_class)]
    for table in filter(None, [*_overall_tables(sections), *own_tables]):
        files |= {
            folder / "tables" / f"{export.name}.{suffix}": as_text(export).encode()
            for export in table.exports()
            for suffix, as_text in FORMATS.items()
        }
    for path, content in files.items():
        write_bytes(path, content)
    write_page(sections, folder / "index.html", links or Links())
    store.drop_unused()
    return sections


def _figure_files(section: Section, folder: Path) -> dict[Path, bytes]:
    """Return a section's pictures and predictions by their paths, with a PDF file of each figure."""
    by_subject = section.files()
    with styled():
        for picture in section.all_pictures:
            if picture.pdf:
                by_subject[picture.experiment, picture.method][f"{picture.name}.pdf"] = picture.pdf()
    return {
        folder / (f"{experiment}.{method}" if method else "") / name: content
        for (experiment, method), own in by_subject.items()
        for name, content in own.items()
    }


def _overall_tables(sections: list[Section]) -> tuple[Table | None, Table | None]:
    everything = [section.results for section in sections]
    return summary_table(everything), ranks_table(everything)


def _is_of_the_papers_sets(results: Results) -> bool:
    """Return whether the results use only the paper's data sets. The user's own sets are shown first."""
    return all(setting.dataset is None or setting.dataset in CATALOG for setting in results.settings)
