"""The report: one HTML page that needs nothing beside it, and each table and figure as a file."""

import warnings
from base64 import b64encode
from dataclasses import dataclass
from pathlib import Path

import matplotlib
from jinja2 import Environment, PackageLoader

from radpl._utils.atomic import remove_others, write_bytes, write_text
from radpl.evaluation.results import Results, load_results
from radpl.report.charts import charts
from radpl.report.drawing import STYLE, Picture
from radpl.report.export import FORMATS
from radpl.report.pictures import model_pictures
from radpl.report.tables import Table, ranks_table, tables


@dataclass(frozen=True)
class Section:
    results: Results
    tables: list[Table]
    pictures: list[Picture]

    def picture_path(self, folder: Path, picture: Picture) -> Path:
        subject = f"{picture.experiment}.{picture.method}" if picture.method else ""
        return folder / "figures" / self.results.slug / subject / f"{picture.name}.png"


def write_report(results_folder: Path, folder: Path) -> list[Section]:
    everything = load_results(results_folder)
    ranks = ranks_table(everything)
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        sections = [
            Section(results, tables(results), [*charts(results), *model_pictures(results, results_folder)])
            for results in everything
        ]
    files: dict[Path, bytes] = {}
    for section in sections:
        files |= {section.picture_path(folder, picture): picture.png for picture in section.pictures}
    for table in filter(None, [ranks, *(table for section in sections for table in section.tables)]):
        files |= {
            folder / "tables" / f"{export.name}.{suffix}": render(export).encode()
            for export in table.exports()
            for suffix, render in FORMATS.items()
        }
    for path, content in files.items():
        write_bytes(path, content)
    for made in ("tables", "figures"):
        remove_others(folder / made, files)

    environment = Environment(loader=PackageLoader("radpl.report", "."), autoescape=True, trim_blocks=True)
    environment.filters["base64"] = lambda content: b64encode(content).decode()
    write_text(folder / "index.html", environment.get_template("page.html").render(sections=sections, ranks=ranks))
    return sections
