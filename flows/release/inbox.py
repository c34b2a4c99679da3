"""The flow that labels the new files of a model's inbox with the champion, and watches them for drift."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from prefect import State, flow
from prefect.states import Completed

from flows.release.answers_file import AnswersFile
from flows.release.champion_file import sync_champions_to_registry
from flows.release.target import Target
from flows.run.extraction import extracting_on
from flows.run.records import tell, warn
from flows.tracking.inbox import InboxLog
from flows.tracking.models import downloaded_model
from flows.workspace import Workspace
from flows.workspace.inboxes import make_inboxes
from radpl._utils.digest import bytes_digest
from radpl.datasets.files.members import Member, is_litter, list_tree
from radpl.datasets.files.selection import skip_reason
from radpl.errors import RadplError, at
from radpl.images.decoding import check_file_size, decode
from radpl.model import Model
from radpl.model.files import load_model
from radpl.release.drift import LEVEL, Unfamiliar

#: Files are held, labelled and written up to this many at a time, and up to this size.
BATCH_FILES, BATCH_BYTES = 256, 200 * 2**20
#: To check that a JPEG is whole, it is decoded at about this many pixels a side.
CHECKING_SIDE = 64
#: The name of a run's state, on which an automation can act. Its type is Completed.
DRIFT_STATE = "Drifted"


class NewFile(NamedTuple):
    name: str
    content: bytes


@flow(name="radpl-inbox", flow_run_name="{name}", persist_result=False)
def label_inbox(name: str, folder: str = ".") -> State:
    """Label the files that are new in a model's inbox, and add them to answers/NAME.csv.

    Args:
        name: The model's key under `models`.
        folder: The workspace.
    """
    workspace = Workspace.require(Path(folder))
    sync_champions_to_registry(workspace)
    target = Target.open(workspace, name)
    make_inboxes(workspace, target.inputs.params)
    if (champion := target.champion()) is None:
        raise RadplError(f"the inbox of {name} stays unlabelled, as there is no {target.address} yet")
    log, execution = InboxLog(target.tracker, name), target.inputs.params.execution
    with (
        workspace.exclusive(log.experiment),
        downloaded_model(workspace, f"models:/{name}/{champion}") as path,
        extracting_on(execution.dask, execution.workers),
    ):
        model, reject = Model.of(load_model(path)), target.entry.reject or 0
        if reject:
            with at("models", name, "reject"):
                model.check_rejection()
        if model.intake is None:
            raise RadplError(f"models.{name}.inbox: an inbox holds images, but {target.address} takes rows of numbers")
        answers, problems = AnswersFile.open(workspace.answers_file(name)), list[str]()
        for batch in _in_batches(_new_files(target, answers.labelled(), problems)):
            answers.add(_rows(model, champion, batch, reject))
        for problem in problems:
            warn(f"{name}: {problem}")
        return _sum_up(log, model, answers, problems)


def _new_files(target: Target, labelled: set[tuple[str, str]], problems: list[str]) -> Iterator[NewFile]:
    """Yield the files that have no row yet and can be decoded. Add what is wrong with any other to ``problems``."""
    given = Path(target.entry.inbox or "").expanduser()
    if not (inbox := target.workspace.root / given).is_dir():
        problems.append(f"its inbox {given} is no folder")
        return
    tree = list_tree(inbox)
    problems += [f"cannot open {given / folder}: {cause}" for folder, cause in tree.unreadable.items()]
    for member in tree.members:
        name = str(PurePosixPath(given, member.path))
        if is_litter(member.path):
            continue
        if reason := skip_reason(member):
            problems.append(f"skipped {name} ({reason})")
            continue
        try:
            content = _content(name, member)
            if (name, bytes_digest(content)) in labelled:
                continue
            decode(name, content.__bytes__, CHECKING_SIDE)
        except RadplError as error:
            problems.append(f"{error}; the next run tries it again")
        else:
            yield NewFile(name, content)


def _content(name: str, member: Member) -> bytes:
    try:
        check_file_size(member.size)
        content = member.read()
    except (OSError, RadplError) as error:
        raise RadplError(f"cannot read '{name}': {getattr(error, 'strerror', None) or error}") from error
    if len(content) != member.size:
        raise RadplError(f"'{name}' is still being written")
    return content


def _in_batches(files: Iterable[NewFile]) -> Iterator[list[NewFile]]:
    batch: list[NewFile] = []
    for file in files:
        batch.append(file)
        if len(batch) == BATCH_FILES or sum(len(each.content) for each in batch) > BATCH_BYTES:
            yield batch
            batch = []
    if batch:
        yield batch


def _rows(model: Model, version: int, files: list[NewFile], reject: float) -> list[dict[str, Any]]:
    contents = [file.content for file in files]
    if model.has_scores:
        answers = model.answers(contents, reject).round(4).fillna({"label": ""}).to_dict("records")
    else:
        answers = [{"label": label} for label in model.labels(contents)]
    shared = {"version": version, "labelled_at": datetime.now(UTC).isoformat(timespec="milliseconds")}
    return [
        {"sample": file.name, "digest": bytes_digest(file.content), **shared, **answer}
        for file, answer in zip(files, answers, strict=True)
    ]


def _sum_up(log: InboxLog, model: Model, answers: AnswersFile, problems: list[str]) -> State:
    """Log the rows that MLflow does not have yet, including those of a killed run, and return the flow's state."""
    logged_until = log.logged_until()
    rows = [row for row in answers.rows if row["labelled_at"] > logged_until]
    if not rows:
        return Completed(message=f"{log.name}: nothing is new in its inbox")
    message = f"{log.name}: added {len(rows)} predictions to answers/{answers.path.name}"
    if n_rejected := sum(not row["label"] for row in rows):
        message += f"; {n_rejected} are rejected as unfamiliar, and have no label"
    tell(message)
    unfamiliar = None
    if model.has_scores and (scores := answers.familiarities(rows)):
        unfamiliar = Unfamiliar(sum(score < LEVEL for score in scores), len(scores), model.head.n_calibrated)
    log.add(rows, list(map(str, model.classes_)), unfamiliar, problems)
    if unfamiliar is None or not unfamiliar.is_drift:
        return Completed(message=message)
    drift = f"{log.name}: drift in its inbox: {unfamiliar}. Look at the rows with the lowest familiarity"
    warn(drift)
    return Completed(name=DRIFT_STATE, message=drift)
