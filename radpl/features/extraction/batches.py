"""The blocks of many images, a batch at a time."""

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

#: A killed run loses at most this many images for each thread.
BATCH_IMAGES = 8


@dataclass
class _Lookup:
    """One image under each extractor, by the extractor's digest."""

    keys: dict[str, str] = field(default_factory=dict)
    rows: dict[str, np.ndarray] = field(default_factory=dict)
    #: The shrunk image, where the cache has no row.
    waiting: dict[str, np.ndarray] = field(default_factory=dict)


def extract_all(
    images: Sequence[np.ndarray], extractors: list[Extractor], names: Collection[str], n_jobs: int | None
) -> list[Blocks]:
    """Each image's blocks of those names.

    A row is kept by the pixels that its extractor is given. So it holds wherever the file goes, and whichever
    decoder, scale or earlier stage the pixels came through.
    """
    workers, cache = cluster.get() or CallingThread(), FeatureCache.shared()
    circumstances = digest(extraction_digest(), workers.machine)
    # Threads that wait for a cluster may be many, but only one full-size image for each core is in memory.
    reading = threading.Semaphore(effective_n_jobs(n_jobs))

    def look_up(row: int) -> _Lookup:
        with reading:
            return _look_up(images[row], extractors, cache, circumstances)

    with track("Features", len(images)) as advance:

        def extract_batch(batch: slice) -> list[Blocks]:
            lookups = [look_up(row) for row in range(batch.start, batch.stop)]
            computed = {}
            for extractor in extractors:
                lacking = [each for each in lookups if extractor.digest in each.waiting]
                if not lacking:
                    continue
                rows = workers.rows(extractor, [each.waiting[extractor.digest] for each in lacking])
                for each, row in zip(lacking, rows, strict=True):
                    each.rows[extractor.digest] = computed[each.keys[extractor.digest]] = row
            cache.put(computed)
            advance(len(lookups))
            return [_blocks(each, extractors, names) for each in lookups]

        batches = map_threads(extract_batch, gen_batches(len(images), BATCH_IMAGES), workers.n_remote_batches or n_jobs)
    return [blocks for batch in batches for blocks in batch]


def _look_up(image: np.ndarray, extractors: list[Extractor], cache: FeatureCache, circumstances: str) -> _Lookup:
    image = within_bytes(image)
    content, lookup = array_digest([image]), _Lookup()
    lookup.keys = {extractor.digest: digest(content, extractor.digest, circumstances) for extractor in extractors}
    kept = cache.get(list(lookup.keys.values()))
    shrunk = {}  # extractors may share a way to shrink
    for extractor in extractors:
        if (row := kept.get(lookup.keys[extractor.digest])) is not None:
            lookup.rows[extractor.digest] = row
            continue
        if extractor.shrink not in shrunk:
            shrunk[extractor.shrink] = extractor.shrink(image)
        lookup.waiting[extractor.digest] = shrunk[extractor.shrink]
    return lookup


def _blocks(lookup: _Lookup, extractors: list[Extractor], names: Collection[str]) -> Blocks:
    """Copies, so that the rest of a row is freed."""
    return {
        name: lookup.rows[extractor.digest][columns].copy()
        for extractor in extractors
        for name, columns in extractor.columns.items()
        if name in names
    }


def side_by_side(blocks: Iterable[Blocks], names: list[str]) -> np.ndarray:
    """A row for each image's blocks."""
    return np.stack([np.concatenate([own[name] for name in names]) for own in blocks])
