"""What labelling tools export. A reader gives None for content that is not of its kind."""

import re
from collections import defaultdict
from typing import Any
from xml.etree import ElementTree

from radpl.datasets import formats
from radpl.datasets.labels.listing import Entry, Listing
from radpl.datasets.options import ReadOptions, option
from radpl.datasets.parts import first_part
from radpl.errors import RadplError

#: The kinds of Label Studio's results that name classes.
RESULT_KINDS = ("choices", "taxonomy")


def read_label_studio(tasks: Any, options: ReadOptions) -> Listing | None:
    """Its full JSON. A model's predictions and skipped annotations are no labels."""
    if not (isinstance(tasks, list) and tasks and all(isinstance(task, dict) and "data" in task for task in tasks)):
        return None
    if not any("annotations" in task or "completions" in task for task in tasks):
        return None
    answers = list(map(_answers, tasks))
    control = _one_field(sorted({name for own in answers for name in own}), options)
    entries = [
        Entry(_image_of(task["data"]), own.get(control, []), f"task {task.get('id', number)}")
        for number, (task, own) in enumerate(zip(tasks, answers, strict=True), 1)
    ]
    return Listing("Label Studio's choices", entries)


def _answers(task: dict[str, Any]) -> dict[str, list[str]]:
    """The classes that were chosen, by the name of the control."""
    found: dict[str, list[str]] = defaultdict(list)
    for annotation in task.get("annotations") or task.get("completions") or ():
        for result in () if annotation.get("was_cancelled") else annotation.get("result") or ():
            if result.get("type") in RESULT_KINDS:
                found[result.get("from_name") or ""] += chosen_classes(result["value"])
    return found


def chosen_classes(value: Any) -> list[str]:
    """From a result's value, a list of those, or a plain label. A taxonomy's path is one class."""
    if isinstance(value, list):
        return [label for each in value for label in chosen_classes(each)]
    if not isinstance(value, dict):
        return [] if value is None or value == "" else [str(value).strip()]
    if "taxonomy" in value:
        return ["/".join(path) for path in value["taxonomy"]]
    if (key := next((key for key in ("choices", "label", "classifications") if key in value), None)) is None:
        raise RadplError(f"a label is {str(value)[:60]}, which names no class")
    return chosen_classes(value[key])


def _image_of(data: dict[str, Any]) -> str:
    texts = [value for value in data.values() if isinstance(value, str)]
    images = [text for text in texts if formats.is_kind(formats.by_name(re.sub(r"\?(?!d=).*", "", text)), "image")]
    return next(iter(images), data.get("image") or "")


def _one_field(names: list[str], options: ReadOptions) -> str:
    if str(options.label_column) in names:
        return str(options.label_column)
    if len(names) > 1 or options.label_column is not None:
        raise RadplError(f"it has labels under {', '.join(names) or 'no name'}; name one with {option('label_column')}")
    return next(iter(names), "")


def read_coco(content: Any, options: ReadOptions) -> Listing | None:
    """An image's class is that of all its objects."""
    if not (isinstance(content, dict) and {"images", "categories"} <= content.keys()):
        return None
    names = {category["id"]: str(category["name"]) for category in content["categories"]}
    labels = defaultdict(list)
    for annotation in content.get("annotations", ()):
        labels[annotation["image_id"]].append(names[annotation["category_id"]])
    entries = [Entry(image["file_name"], labels[image["id"]], f"image {image['id']}") for image in content["images"]]
    return Listing("COCO's categories", entries)


def read_fiftyone_labels(content: Any, options: ReadOptions) -> Listing | None:
    """The labels.json of an image classification data set, in which a label may be a place among the classes."""
    if not (isinstance(content, dict) and isinstance(content.get("labels"), dict)):
        return None
    names = dict(enumerate(content.get("classes") or ()))
    entries = []
    for image, value in content["labels"].items():
        labels = [str(names.get(int(each), each)) if each.isdecimal() else each for each in chosen_classes(value)]
        entries.append(Entry(image, labels, f"'{image}'"))
    return Listing("FiftyOne's labels", entries)


def read_fiftyone_samples(content: Any, options: ReadOptions) -> Listing | None:
    """The samples.json of a whole data set, whose tags name the parts."""
    if not (isinstance(content, dict) and isinstance(samples := content.get("samples"), list)):
        return None
    fields = {
        name
        for sample in samples
        for name, value in sample.items()
        if isinstance(value, dict) and value.get("_cls") in ("Classification", "Classifications")
    }
    if "ground_truth" in fields and options.label_column is None:
        field = "ground_truth"
    else:
        field = _one_field(sorted(fields), options)
    entries = []
    for number, sample in enumerate(samples, 1):
        part = first_part(filter(None, sample.get("tags", ())))
        entries.append(Entry(sample["filepath"], chosen_classes(sample.get(field)), f"sample {number}", part))
    return Listing(f"FiftyOne's field {field}", entries)


def read_cvat(text: str, options: ReadOptions) -> Listing | None:
    """The format "CVAT for images": an image's tags, or else the class of all its shapes."""
    if "<annotations" not in text[:1000]:
        return None
    if "<!ENTITY" in text:
        raise RadplError("it declares XML entities, which CVAT does not write")
    entries = []
    for image in ElementTree.fromstring(text.lstrip()).iter("image"):
        labels = [each.attrib["label"] for each in image.findall("tag") or image.findall("*[@label]")]
        part = first_part([image.get("subset", "")])
        entries.append(Entry(image.attrib["name"], labels, f"image {image.get('id')}", part))
    return Listing("CVAT's tags", entries)
