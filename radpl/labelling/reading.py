"""Decoding the images and extracting their features, a batch at a time."""

from collections.abc import Collection, Iterator

import numpy as np

from radpl.features.bank import FeatureBank
from radpl.features.networks.catalog import NetworkSetting
from radpl.features.sets import SETS
from radpl.images.given import as_images
from radpl.labelling.feature_store import FeatureStore
from radpl.labelling.image_folder import ImageFolder
from radpl.labelling.starting_model import StartingModel

BATCH_IMAGES = 16


def read_in_batches(
    folder: ImageFolder,
    store: FeatureStore,
    network: NetworkSetting,
    labelled: Collection[int],
    start: StartingModel | None = None,
) -> Iterator[None]:
    """Fill the store, and yield after each batch.

    The labelled images come first, since the model needs them. The others come in a random order, so that those read so
    far are a fair sample of the folder.
    """
    shuffled = np.random.RandomState(0).permutation(len(folder)).tolist()
    order = sorted(shuffled, key=lambda row: row not in labelled)
    bank = None
    for first in range(0, len(order), BATCH_IMAGES):
        batch = order[first : first + BATCH_IMAGES]
        rows, dataset = folder.decoded(batch)
        store.is_damaged[list(set(batch) - set(rows))] = True
        if dataset is not None:
            images = as_images(dataset.images)
            if start:
                start.predict(rows, images)
                images = start.cropped(images)
            bank = bank or FeatureBank.for_images(images, SETS, network)
            store.add(rows, bank.blocks(images))
        yield
