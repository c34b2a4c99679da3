"""The two threads behind the page: one reads the images, and one learns."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from radpl.errors import RadplError
from radpl.labelling.learner import Learner

#: The first picks wait this many seconds for the reading, so that they are chosen among more images.
PATIENCE = 10
#: The seconds that the learner rests when it has nothing to do, and after it has failed.
REST, REST_AFTER_FAILURE = 0.1, 3


@contextmanager
def working(learner: Learner, batches: Iterator[None]) -> Iterator[None]:
    """Read the ``batches`` and run the learner until the block ends. A failure joins the session's problems."""
    session, is_stopped, is_done_reading = learner.session, threading.Event(), threading.Event()

    @contextmanager
    def reporting(work: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # the person can go on labelling, and the page has to say what is wrong
            cause = str(error) if isinstance(error, RadplError | OSError) else repr(error)
            session.problems = session.problems | {work: cause}
        else:
            session.problems = {other: cause for other, cause in session.problems.items() if other != work}

    def read() -> None:
        with reporting("reading"):
            for _ in batches:
                if is_stopped.is_set():
                    break
        is_done_reading.set()

    def learn() -> None:
        if not (session.file.labels or session.start):
            is_done_reading.wait(PATIENCE)
        while not is_stopped.is_set():
            rest: float = REST_AFTER_FAILURE
            with reporting("learning"):
                rest = 0 if learner.step() else REST
            is_stopped.wait(rest)

    threads = [threading.Thread(target=work, daemon=True) for work in (read, learn)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        is_stopped.set()
        for thread in threads:
            thread.join()
