"""The heat map of an enlarged image, by the model that makes the guesses."""

from base64 import b64encode

from radpl.errors import RadplError
from radpl.images.given import as_images
from radpl.labelling.project import Project
from radpl.report.gallery import as_jpeg
from radpl.report.heat import at_one_size, drawn_heat_maps, overlay

SIDE = 1024


def heat_map_address(project: Project, row: int, label: str | None) -> str:
    """Return a data URL of an image under its map for this label, or else for the model's guess."""
    _, dataset = project.images.decoded([row])
    if dataset is None:
        raise RadplError("This image is damaged.")
    images, start = as_images(dataset.images), project.session.start
    if model := project.learner.model:
        images = start.cropped(images) if start else images
        (heat,) = model.heat_maps(images, label)
        picture = overlay(*at_one_size(images.reduced(SIDE)[0], heat, SIDE))
    elif start:  # its own guesses are shown until there is a label
        (picture,) = drawn_heat_maps(start.model, images, SIDE)
    else:
        raise RadplError("There is no heat map until two classes have a label.")
    return f"data:image/jpeg;base64,{b64encode(as_jpeg(picture)).decode()}"
