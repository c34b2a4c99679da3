"""Extracting the blocks of features of many images, a batch at a time."""

import threading
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils import gen_batches

from radpl._utils.digest import array_digest, digest
from radpl._utils.parallel import map_threads
from radpl._utils.progress import track
from radpl.features.extraction.cache import FeatureCache
from radpl.features.extraction.extractor import Blocks, Extractor, extraction_digest
from radpl.features.extraction.workers import CallingThread, cluster
from radpl.images.scale import within_bytes


@dataclass
class _Lookup:
    """What the cache holds for one image. Each mapping is keyed by an extractor's digest."""

    #: The digest of the image's pixels.
    content: str
    rows: dict[str, np.ndarray] = field(default_factory=dict)
    #: The resized image, for each extractor whose features are not in the cache.
    waiting: dict[str, np.ndarray] = field(default_factory=dict)


def extract_all(
    images: Sequence[np.ndarray], extractors: list[Extractor], names: Collection[str], n_jobs: int | None
) -> list[Blocks]:
    """Return the named blocks of features of each image.

    The cache is keyed by the pixels that an extractor receives. An entry therefore stays valid when its file is moved,
    whichever decoder, scale or earlier stage produced those pixels. A row is stored under the machine that computed it,
    and is reused only by workers among which there is such a machine.
    """
    workers, cache = cluster.get() or CallingThread(), FeatureCache.shared()
    machines = {extractor.digest: workers.machines(extractor) for extractor in extractors}
    batch_size = max(extractor.batch_size for extractor in extractors)
    # Threads that wait for a cluster may be many, but only one full-size image for each core is in memory.
    reading = threading.Semaphore(effective_n_jobs(n_jobs))

    def look_up(row: int) -> _Lookup:
        with reading:
            return _look_up(images[row], extractors, cache, machines)

    with track("Features", len(images)) as advance:

        def extract_batch(batch: slice) -> list[Blocks]:
            lookups = [look_up(row) for row in range(batch.start, batch.stop)]
            computed = {}
            for extractor in extractors:
                lacking = [each for each in lookups if extractor.digest in each.waiting]
                if not lacking:
                    continue
                rows, machine = workers.rows(extractor, [each.waiting[extractor.digest] for each in lacking])
                for each, row in zip(lacking, rows, strict=True):
                    each.rows[extractor.digest] = computed[_key(each.content, extractor, machine)] = row
            cache.put(computed)
            advance(len(lookups))
            return [_blocks(each, extractors, names) for each in lookups]

        batches = map_threads(extract_batch, gen_batches(len(images), batch_size), workers.n_remote_batches or n_jobs)
    return [blocks for batch in batches for blocks in batch]


def _key(content: str, extractor: Extractor, machine: str) -> str:
    return digest(content, extractor.digest, extraction_digest(), machine)


def _look_up(
    image: np.ndarray, extractors: list[Extractor], cache: FeatureCache, machines: dict[str, list[str]]
) -> _Lookup:
    """Fetch an image's cached features, and resize the image for the extractors that still have to run."""
    image = within_bytes(image)
    lookup = _Lookup(array_digest([image]))
    keys = {
        _key(lookup.content, extractor, machine): extractor
        for extractor in extractors
        for machine in machines[extractor.digest]
    }
    kept = cache.get(list(keys))
    lookup.rows = {extractor.digest: kept[key] for key, extractor in keys.items() if key in kept}
    shrunk = {}  # extractors may share a way to shrink
    for extractor in extractors:
        if extractor.digest in lookup.rows:
            continue
        if extractor.shrink not in shrunk:
            shrunk[extractor.shrink] = extractor.shrink(image)
        lookup.waiting[extractor.digest] = shrunk[extractor.shrink]
    return lookup


def _blocks(lookup: _Lookup, extractors: list[Extractor], names: Collection[str]) -> Blocks:
    """Cut the named blocks out of an image's rows. They are copies, so that the rest of each row can be freed."""
    return {
        name: lookup.rows[extractor.digest][columns].copy()
        for extractor in extractors
        for name, columns in extractor.columns.items()
        if name in names
    }


def side_by_side(blocks: Iterable[Blocks], names: list[str]) -> np.ndarray:
    """Return a matrix with one row for each image, which holds its named blocks side by side."""
    return np.stack([np.concatenate([own[name] for name in names]) for own in blocks])
