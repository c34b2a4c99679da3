"""The files of figures, which are kept between reports so that only the figures that have changed are drawn again."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import metadata
from pathlib import Path

import joblib
import matplotlib
from matplotlib.figure import Figure

from radpl._utils.atomic import write_bytes
from radpl._utils.digest import code_digest, digest, files_digest
from radpl.report.drawing import Picture, to_pdf, to_png


@dataclass(frozen=True)
class FigureStore:
    #: The folder of the kept files. With None, nothing is kept.
    folder: Path | None = None
    _used: set[str] = field(default_factory=set)

    def picture(
        self, draw: "partial[Figure]", name: str, caption: str, experiment: str | None = None, method: str | None = None
    ) -> Picture:
        """Return a figure as a picture. ``draw`` holds all that the figure shows, and is called only if that is new."""
        # Reading the setting `backend` would start pyplot.
        style = {setting: matplotlib.rcParams[setting] for setting in matplotlib.rcParams if setting != "backend"}
        key = digest(joblib.hash(draw), _drawing_digest(), style)

        @cache
        def drawn() -> tuple[Figure, bytes]:
            # Saving a figure moves its layout a little, so the PDF file is always saved after the PNG file.
            figure = draw()
            return figure, to_png(figure)

        png = self._file(f"{key}.png", lambda: drawn()[1])
        pdf = partial(self._file, f"{key}.pdf", lambda: to_pdf(drawn()[0]))
        return Picture(name, caption, png, experiment, method, pdf)

    def drop_unused(self) -> None:
        """Delete the files that this report has not asked for."""
        if self.folder is None:
            return
        for path in [*self.folder.glob("*.png"), *self.folder.glob("*.pdf")]:
            if path.name not in self._used:
                path.unlink(missing_ok=True)

    def _file(self, name: str, make: Callable[[], bytes]) -> bytes:
        if self.folder is None:
            return make()
        self._used.add(name)
        with suppress(FileNotFoundError):
            return (self.folder / name).read_bytes()
        write_bytes(self.folder / name, content := make())
        return content


@cache
def _drawing_digest() -> str:
    """Return a digest of the code and the libraries that draw a figure."""
    versions = [metadata.version(name) for name in ("matplotlib", "fonttools")]
    return digest(code_digest(), files_digest(Path(__file__).parent, "*.py"), versions)
