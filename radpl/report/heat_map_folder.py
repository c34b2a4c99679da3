"""The folder of pictures that `radpl predict --heat-maps` writes."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from radpl._utils.atomic import write_bytes, write_new
from radpl._utils.own_files import is_own_file
from radpl.datasets.files.safe_names import file_names, folded, folder_names
from radpl.errors import RadplError
from radpl.model import Model
from radpl.report.drawing import PNG_EFFORT
from radpl.report.heat import drawn_heat_maps

#: The picture of a larger image is reduced to this longer side.
MAX_SIDE = 2048


@dataclass
class HeatMapFolder:
    """Writes a PNG file for each image. It replaces a map of an earlier run, and no other file."""

    root: Path
    model: Model
    #: The paths that this run has written, in a form that ignores case.
    _taken: set[str] = field(default_factory=set)
    #: For each path, the numbered names that have not been tried yet. This keeps many images of one name fast.
    _searches: dict[Path, Iterator[str]] = field(default_factory=dict)

    def add(self, samples: Any, names: Sequence[PurePosixPath]) -> None:
        """Write the maps of a batch. ``names`` are the images' paths within their folder or archive."""
        for name, picture in zip(names, drawn_heat_maps(self.model, samples, MAX_SIDE), strict=True):
            path = self._free_path(name)
            if path.exists():
                write_bytes(path, _marked_png(picture))
            else:
                write_new([path], _marked_png(picture))

    def summary(self) -> str:
        return f"Wrote {len(self._taken)} heat maps into {self.root}"

    def _free_path(self, name: PurePosixPath) -> Path:
        """Return a path that is free or holds an earlier run's map, and count it as taken."""
        folder = self.root.joinpath(*(folder_names([part])[part] for part in name.parent.parts))
        if not folder.resolve().is_relative_to(self.root.resolve()):
            raise RadplError(f"{folder} is a link that leads out of {self.root}; remove it, or name another folder")
        wanted = PurePosixPath(f"{name.stem}.png")
        names = self._searches.setdefault(folder / wanted, file_names(wanted))
        while True:
            path = folder / next(names)
            is_usable = not os.path.lexists(path) or (not path.is_symlink() and is_own_file(path, "heat map"))
            if is_usable and folded(str(path)) not in self._taken:
                self._taken.add(folded(str(path)))
                return path


def _marked_png(picture: np.ndarray) -> bytes:
    """Encode a picture with the mark by which ``is_own_file`` knows it."""
    info = PngInfo()
    info.add_text("Software", "radpl heat map")
    Image.fromarray(picture).save(stream := BytesIO(), "PNG", pnginfo=info, compress_level=PNG_EFFORT)
    return stream.getvalue()
