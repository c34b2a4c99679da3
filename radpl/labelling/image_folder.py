"""The image files to label."""

import os
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Self

import numpy as np
from PIL import Image

from radpl._utils.limits import ARCHIVE_ERRORS
from radpl.datasets.dataset import Dataset
from radpl.datasets.files.listing import list_files
from radpl.datasets.files.members import Member
from radpl.datasets.images.encoded import image_dataset
from radpl.datasets.options import ReadOptions
from radpl.errors import RadplError, at
from radpl.images.decoding import check_file_size, decode
from radpl.images.large import room_for_file
from radpl.images.scale import Scale

JPEG_QUALITY = 88


@dataclass(frozen=True)
class ImageFolder:
    """A folder or an archive of images, which is only ever read."""

    path: Path
    #: Its name, without the suffix of an archive.
    name: str
    files: list[Member]
    options: ReadOptions

    @classmethod
    def listed(cls, path: Path, options: ReadOptions) -> Self:
        """List the images, without decoding any."""
        path = Path(os.path.abspath(path.expanduser()))  # noqa: PTH100  (a link keeps its own name)
        with at(path):
            try:
                found = list_files(path, options, labelled=False)
            except ARCHIVE_ERRORS as error:
                raise RadplError(getattr(error, "strerror", None) or str(error)) from error
            if found.root_name is None:
                raise RadplError("give a folder or an archive of images")
            if not found.images:
                raise RadplError("it holds no images that can be read")
            if path.is_dir() and all(member.file is None for member in found.images):
                raise RadplError("its images are in archives; unpack them, or give one archive")
        files = {member.path: member for member in found.images}  # an archive may repeat a name
        return cls(path.parent.resolve() / path.name, found.root_name, list(files.values()), options)

    def __len__(self) -> int:
        return len(self.files)

    def samples(self, folder: Path) -> list[str]:
        """Return the name by which a table in ``folder`` refers to each image."""
        root, joint = os.path.relpath(self.path, folder), "/" if self.path.is_dir() else ":"
        return [f"{root}{joint}{member.path}" for member in self.files]

    def decoded(self, rows: list[int]) -> tuple[list[int], Dataset | None]:
        """Decode some images, and return the rows of those that are not damaged, and their set if there are any."""
        members = [self.files[row] for row in rows]
        try:
            dataset = image_dataset(members, np.array([]), self.options.model_copy(update={"skip_bad": True}))
        except RadplError:  # all of them are damaged
            return [], None
        valid = set(dataset.names)
        return [row for row in rows if str(self.files[row].path) in valid], dataset

    def jpeg(self, row: int, side: int, scale: Scale) -> bytes:
        """Return an upright JPEG of an image in any format, with no side longer than ``side``."""
        member = self.files[row]
        check_file_size(member.size)
        with room_for_file(member.size):
            pixels = decode(str(member.path), member.read, side).pixels
        pixels = scale(pixels, is_stored=True)
        image = Image.fromarray(pixels.clip(0, 255).astype(np.uint8))
        image.thumbnail((side, side))
        image.save(stream := BytesIO(), "JPEG", quality=JPEG_QUALITY)
        return stream.getvalue()
