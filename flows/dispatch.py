"""Sending fits to the workers as Prefect tasks, and storing each the moment it is done."""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import Any

from prefect.futures import PrefectFuture

from flows.fit_store import FitStore
from flows.workers import Job, Threads, fit
from radpl._utils.digest import code_digest
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.trial import Outcome, Trial


@dataclass(frozen=True, eq=False)
class Fit:
    key: str
    name: str
    trial: Trial
    features: FeatureSet
    keep_model: bool


class Dispatcher:
    def __init__(self, workers: Threads, store: FitStore) -> None:
        self.workers, self.store = workers, store
        self._shipped: dict[tuple[Any, ...], str] = {}

    def run(self, fits: list[Fit]) -> Iterator[tuple[Fit, Outcome]]:
        """Yield the outcomes as they arrive. Only a few fits are in flight, so that an interrupt acts soon."""
        arrivals: SimpleQueue[tuple[Fit, Outcome | BaseException]] = SimpleQueue()
        waiting = list(reversed(fits))
        flying: dict[Fit, PrefectFuture[Outcome]] = {}
        while waiting or flying:
            while waiting and len(flying) < (1 if waiting[-1].trial.alone else self.workers.count + 1):
                item = waiting.pop()
                flying[item] = fit.submit(item.name, self._job(item))
                flying[item].add_done_callback(partial(self._keep, item, arrivals))
            item, outcome = arrivals.get()
            del flying[item]
            if isinstance(outcome, BaseException):
                raise outcome
            yield item, outcome

    def release(self) -> None:
        while self._shipped:
            self.workers.release(self._shipped.popitem()[1])

    def _keep(self, item: Fit, arrivals: SimpleQueue[Any], future: PrefectFuture[Outcome]) -> None:
        """Runs beside the flow, so a fit is safe on disk even while the flow is stuck on the tracking server."""
        try:
            outcome = future.result()
            self.store.put(item.key, outcome)
            arrivals.put((item, outcome))
        except BaseException as error:
            arrivals.put((item, error))

    def _job(self, item: Fit) -> Job:
        features, trial = item.features, item.trial
        samples_key, damaged_key = self._ship(features, None), None
        if trial.corruption and trial.corruption.damage:
            damaged_key = self._ship(features, (*trial.corruption.damage, trial.seed))
        return Job(trial, samples_key, damaged_key, item.keep_model, code_digest())

    def _ship(self, features: FeatureSet, damage: tuple[str, float, int] | None) -> str:
        if (features, damage) not in self._shipped:
            key = f"radpl-{uuid.uuid4().hex}"
            self.workers.ship(key, features.damaged(*damage) if damage else features.samples)
            self._shipped[features, damage] = key
        return self._shipped[features, damage]
