"""What the page is told, as JSON. It never learns which images are random checks, or how sure a guess is."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from radpl.labelling.labels import SKIPPED
from radpl.labelling.project import Project
from radpl.labelling.review import review_order
from radpl.labelling.session import Session

MAX_DAMAGED_NAMES = 50


def state(project: Project) -> dict[str, Any]:
    """Describe the grid, the classes and the progress. The caller holds the session's lock."""
    session, store = project.session, project.session.store
    grid, estimate = session.grid(), session.estimate()
    sizes = Counter(label.name for label in session.file.labels.values())
    searches = _searches(session)
    damaged = np.flatnonzero(store.is_damaged)
    return {
        "revision": session.revision,
        "aim": session.aim,
        "can_undo": session.can_undo,
        "reads_text": store.text_block is not None,
        "classes": [{"name": name, "size": sizes[name], "search": searches.get(name)} for name in session.classes()],
        "awaited": session.awaited(),
        "grid": grid and [_tile(project, row, guess=grid.guesses.get(row)) for row in grid.rows],
        "counts": {
            "images": len(project.images),
            "read": int(store.is_read.sum()) + len(damaged),
            "labelled": sizes.total() - sizes[SKIPPED],
            "skipped": sizes[SKIPPED],
            "damaged": len(damaged),
            "left": len(session.open_rows()),
        },
        "damaged": [_file_name(project, row) for row in damaged[:MAX_DAMAGED_NAMES]],
        "estimate": estimate and asdict(estimate),
        "problems": [f"The {work} has stopped: {cause}" for work, cause in session.problems.items()],
    }


def review(project: Project, name: str | None, count: int) -> dict[str, Any]:
    """List the first labelled images, the suspects first. They are of one class, or of any if ``name`` is None."""
    ordered = review_order(project.session.file.labels, project.learner.model)
    found = [each for each in ordered if each.name == name or (name is None and each.name != SKIPPED)]
    return {"total": len(found), "tiles": [_tile(project, each.row, doubt=each.doubt) for each in found[:count]]}


def _searches(session: Session) -> dict[str, str]:
    """Return "active" or "failed" for each class that has only a name. It has failed if no image is guessed for it."""
    if not (names := session.class_status().only_named):
        return {}
    active = {*session.awaited(), *(guess.name for guess in session.open_guesses().values())}
    return {name: "active" if name in active else "failed" for name in names}


def _tile(project: Project, row: int, **more: str | None) -> dict[str, Any]:
    label = project.session.file.labels.get(row)
    return {"row": row, "file": _file_name(project, row), "label": label and label.name, **more}


def _file_name(project: Project, row: int) -> str:
    return str(project.images.files[row].path)
