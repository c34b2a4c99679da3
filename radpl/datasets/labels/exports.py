"""Readers for the exports of labelling tools. Each returns None for content that is not in its format."""

import re
from collections import defaultdict
from typing import Any
from xml.etree import ElementTree

from radpl.datasets.files import formats
from radpl.datasets.files.parts import first_part
from radpl.datasets.labels.listing import Entry, Listing
from radpl.datasets.options import ReadOptions, option
from radpl.errors import RadplError

#: The kinds of Label Studio's results that name classes.
RESULT_KINDS = ("choices", "taxonomy")
#: The keys under which Label Studio and FiftyOne keep a class, or a list of things that each have one.
CLASS_KEYS = ("choices", "label", "classifications", "detections", "polylines")


def read_label_studio(tasks: Any, options: ReadOptions) -> Listing | None:
    """Read Label Studio's full JSON export. A model's predictions and skipped annotations are ignored."""
    if not (isinstance(tasks, list) and tasks and all(isinstance(task, dict) and "data" in task for task in tasks)):
        return None
    if not any("annotations" in task or "completions" in task for task in tasks):
        return None
    choices = list(map(_choices, tasks))
    control = _one_field(sorted({name for own in choices for name in own}), options)
    entries = [
        Entry(_image_of(task["data"]), own.get(control, []), f"task {task.get('id', number)}")
        for number, (task, own) in enumerate(zip(tasks, choices, strict=True), 1)
    ]
    return Listing("Label Studio's choices", entries)


def _choices(task: dict[str, Any]) -> dict[str, list[str]]:
    """Return the classes that the annotators chose in a task, by the name of the control."""
    found: dict[str, list[str]] = defaultdict(list)
    for annotation in task.get("annotations") or task.get("completions") or ():
        for result in () if annotation.get("was_cancelled") else annotation.get("result") or ():
            if result.get("type") in RESULT_KINDS:
                found[result.get("from_name") or ""] += chosen_classes(result["value"])
    return found


def chosen_classes(value: Any) -> list[str]:
    """Return the classes in a result's value, in a list of values, or in a plain label.

    A path in a taxonomy is one class.
    """
    if isinstance(value, list):
        return [label for each in value for label in chosen_classes(each)]
    if not isinstance(value, dict):
        return [] if value is None or value == "" else [str(value).strip()]
    if "taxonomy" in value:
        return ["/".join(path) for path in value["taxonomy"]]
    if (key := next((key for key in CLASS_KEYS if key in value), None)) is None:
        raise RadplError(f"a label is {str(value)[:60]}, which names no class")
    return chosen_classes(value[key])


def _image_of(data: dict[str, Any]) -> str:
    texts = [value for value in data.values() if isinstance(value, str)]
    for text in texts:
        without_query = re.sub(r"\?(?!d=).*", "", text)
        if formats.kind_by_name(without_query) == "image":
            return text
    return data.get("image") or ""


def _one_field(names: list[str], options: ReadOptions) -> str:
    if str(options.label_column) in names:
        return str(options.label_column)
    if len(names) > 1 or options.label_column is not None:
        raise RadplError(f"it has labels under {', '.join(names) or 'no name'}; name one with {option('label_column')}")
    return next(iter(names), "")


def read_coco(content: Any, options: ReadOptions) -> Listing | None:
    """Read a COCO file. An image's label is the category that all its objects share."""
    if not (isinstance(content, dict) and {"images", "categories"} <= content.keys()):
        return None
    names = {category["id"]: str(category["name"]) for category in content["categories"]}
    labels = defaultdict(list)
    for annotation in content.get("annotations", ()):
        labels[annotation["image_id"]].append(names[annotation["category_id"]])
    entries = [Entry(image["file_name"], labels[image["id"]], f"image {image['id']}") for image in content["images"]]
    return Listing("COCO's categories", entries)


def read_fiftyone_labels(content: Any, options: ReadOptions) -> Listing | None:
    """Read FiftyOne's labels.json, in which a label is a name or an index into the list of classes."""
    if not (isinstance(content, dict) and isinstance(content.get("labels"), dict)):
        return None
    names = dict(enumerate(content.get("classes") or ()))
    entries = []
    for image, value in content["labels"].items():
        labels = [str(names.get(int(each), each)) if each.isdecimal() else each for each in chosen_classes(value)]
        entries.append(Entry(image, labels, f"'{image}'"))
    return Listing("FiftyOne's labels", entries)


def read_fiftyone_samples(content: Any, options: ReadOptions) -> Listing | None:
    """Read FiftyOne's samples.json, in which tags name the parts of the set."""
    if not (isinstance(content, dict) and isinstance(samples := content.get("samples"), list)):
        return None
    field = _fiftyone_field(samples, options)
    entries = []
    for number, sample in enumerate(samples, 1):
        part = first_part(filter(None, sample.get("tags", ())))
        entries.append(Entry(sample["filepath"], chosen_classes(sample.get(field)), f"sample {number}", part))
    return Listing(f"FiftyOne's field {field}", entries)


def _fiftyone_field(samples: list[dict[str, Any]], options: ReadOptions) -> str:
    """Return the field of labels. A model's predictions, which have a confidence, are taken only if they are named."""
    values = [(name, value) for sample in samples for name, value in sample.items() if isinstance(value, dict)]
    wanted = "ground_truth" if options.label_column is None else str(options.label_column)
    if any(name == wanted for name, _ in values):
        return wanted
    classes = [
        (name, each)
        for name, value in values
        for each in value.get("classifications") or [value]
        if value.get("_cls") in ("Classification", "Classifications")
    ]
    predicted = {name for name, each in classes if each.get("confidence") is not None or name.startswith("pred")}
    fields = {name for name, _ in classes} - predicted
    if predicted and not fields:
        raise RadplError(
            f"it has only a model's predictions, under {', '.join(sorted(predicted))}; "
            f"to take them as labels, name the field with {option('label_column')}"
        )
    return _one_field(sorted(fields), options)


def read_cvat(text: str, options: ReadOptions) -> Listing | None:
    """Read the format "CVAT for images". An image's label is its tag, or else the class of all its shapes."""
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
