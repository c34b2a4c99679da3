"""A model's card: what it is, how well it does, where it came from and how to use it. All is read from its file."""

import shlex
from dataclasses import dataclass
from textwrap import indent, shorten
from typing import Self

from radpl.features.chains import describe
from radpl.model import Model
from radpl.release.contenders import record_of
from radpl.report.export import markdown_text
from radpl.storage.record import Record
from radpl.storage.training_set import TrainingSet

UNKNOWN = "not recorded"
#: With these, a card stays within the 5,000 characters of MLflow's descriptions.
MAX_CLASSES, MAX_FACT, MAX_DESCRIPTION = 40, 1000, 5000


@dataclass(frozen=True)
class Card:
    title: str
    facts: dict[str, str]
    #: Lines for a shell, by what they do.
    commands: dict[str, list[str]]

    @classmethod
    def of(cls, model: Model, title: str, address: str) -> Self:
        """Write a model's card. ``address`` is what its commands name: a file, or an address in MLflow."""
        origin = model.trained_on or TrainingSet()
        record = record_of(model)
        facts = {
            "Verdict": _verdict(record),
            "What changed": record.verdict and "; ".join(record.verdict.changes),
            "What to do": _advice(record),
            "Classes": _classes(model),
            "Guesses": _guesses(origin, record),
            "Accuracy": "; ".join(map(str, record.measurements)) or UNKNOWN,
            "Holdout": record.holdout and f"{len(record.holdout.digests)} samples ({record.holdout.rule})",
            "Method": type(model.classifier).__name__,
            "Features": _features(model),
            "Network": model.network or "none",
            "Data": _data(origin, record),
            "Git commit": _commit(record),
        }
        commands = {"Use it": _uses(model, address), "Get its data back, in its workspace": _data_commands(record)}
        return cls(title, _given(facts), _given(commands))

    def text(self) -> str:
        width = max(map(len, self.facts))
        facts = [f"{name:{width}}  {value}" for name, value in self.facts.items()]
        commands = [f"{purpose}:\n" + indent("\n".join(lines), "  ") for purpose, lines in self.commands.items()]
        return "\n\n".join([self.title, "\n".join(facts), *commands])

    def markdown(self) -> str:
        """Return the card as Markdown.

        The first fact has no markup, since MLflow's list of versions shows the start of a description as it is.
        """
        (_, first), *others = ((name, markdown_text(shorten(value, MAX_FACT))) for name, value in self.facts.items())
        facts = [f"- **{name}:** {value}" for name, value in others]
        commands = ["\n".join([f"{purpose}:\n\n```", *lines, "```"]) for purpose, lines in self.commands.items()]
        return "\n\n".join([first[0].upper() + first[1:], "\n".join(facts), *commands])[:MAX_DESCRIPTION]


def _given(entries: dict) -> dict:
    return {name: value for name, value in entries.items() if value}


def _verdict(record: Record) -> str:
    if record.verdict is None:
        return "not judged, as it was not trained for an alias"
    warnings = [f"Warning: {warning}" for warning in record.verdict.warnings]
    return ". ".join([f"{record.verdict.word}: {record.verdict.reason}", *warnings])


def _advice(record: Record) -> str | None:
    if record.verdict is None or record.verdict.advice is None:
        return None
    return f"{record.verdict.advice}. `radpl models promote` releases it all the same"


def _guesses(origin: TrainingSet, record: Record) -> str | None:
    n_trained, n_unused = sum(origin.is_guess), record.n_unused_guesses
    if n_trained + n_unused == 0:
        return None
    trained = f"It was trained on {n_trained} of them" if n_unused else "It was trained on them"
    return (
        f"{n_trained + n_unused} labels are a model's guesses that nobody has confirmed. {trained}, "
        "but they count in no accuracy"
    )


def _classes(model: Model) -> str:
    names, sizes = list(map(str, model.classes_)), model.classifier.class_sizes_
    total = f"{len(names)}"
    if sizes is not None:
        names = [f"{name} ({size})" for name, size in zip(names, sizes, strict=True)]
        total += f", from {sizes.sum()} training samples"
    if len(names) > MAX_CLASSES:
        names[MAX_CLASSES:] = [f"and {len(names) - MAX_CLASSES} more"]
    return f"{total}: {', '.join(names)}"


def _features(model: Model) -> str:
    if (own := model.head.own_features) is None:
        return describe(model.stages)
    return f"{describe(model.stages)} → {own}" if model.stages else own


def _data(origin: TrainingSet, record: Record) -> str:
    lineage = record.lineage
    places = ", ".join([f"data/{name}" for name in lineage.datasets] or origin.source_names) or UNKNOWN
    if lineage.data_hash is None:
        return f"{places}; DVC holds no known version of it"
    return f"{places}; DVC's hash of data/ is {lineage.data_hash}"


def _commit(record: Record) -> str | None:
    if (commit := record.lineage.commit) is None:
        return None
    return f"{commit}, dirty: with changes that were not committed" if record.lineage.is_dirty else f"{commit}, clean"


def _uses(model: Model, address: str) -> list[str]:
    quoted = shlex.quote(address)
    lines = [f"radpl predict {quoted} {'new_photos/' if model.intake else 'new_rows.csv'}"]
    if address.startswith("models:/"):
        lines.append(f"DO_NOT_TRACK=true mlflow models serve -m {quoted} --env-manager local -h 127.0.0.1 -p 5001")
    return lines


def _data_commands(record: Record) -> list[str]:
    if (data_hash := record.lineage.data_hash) is None:
        return []
    return [
        shlex.join(["radpl", "data", "get", name, data_hash, f"{name}-{data_hash[:8]}"])
        for name in record.lineage.datasets
    ]
