"""The requests that change something. Each names the revision that its page shows, and gets the new state."""

from collections.abc import Callable
from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, Field

from flows.web.labelling.views import state
from radpl.labelling.grids import Aim
from radpl.labelling.project import Project


class Action(BaseModel):
    revision: str


class OnImages(Action):
    rows: list[int] = Field(min_length=1)


class Labelling(OnImages):
    name: str


class OnClass(Action):
    name: str


class Renaming(OnClass):
    old: str


class Aiming(Action):
    aim: Aim


def action_routes(project: Project) -> APIRouter:
    routes, session = APIRouter(), project.session

    def perform(action: Action, change: Callable[[], None]) -> dict[str, Any]:
        with session.at_revision(action.revision):
            change()
            return state(project)

    @routes.post("/label")
    def label(action: Labelling) -> dict[str, Any]:
        return perform(action, lambda: session.label(action.rows, action.name))

    @routes.post("/skip")
    def skip(action: OnImages) -> dict[str, Any]:
        return perform(action, lambda: session.skip(action.rows))

    @routes.post("/accept")
    def accept(action: Action) -> dict[str, Any]:
        return perform(action, session.accept)

    @routes.post("/undo")
    def undo(action: Action) -> dict[str, Any]:
        return perform(action, session.undo)

    @routes.post("/add-class")
    def add_class(action: OnClass) -> dict[str, Any]:
        return perform(action, lambda: session.add_class(action.name))

    @routes.post("/remove-class")
    def remove_class(action: OnClass) -> dict[str, Any]:
        return perform(action, lambda: session.remove_class(action.name))

    @routes.post("/rename")
    def rename(action: Renaming) -> dict[str, Any]:
        return perform(action, lambda: session.rename(action.old, action.name))

    @routes.post("/aim")
    def aim(action: Aiming) -> dict[str, Any]:
        return perform(action, lambda: session.set_aim(action.aim))

    return routes
