"""How many labels change when a model moves between ONNX Runtime and PyTorch. It needs the extra ``torch``."""

import numpy as np

from benchmarks.networks import SMALL, ImageSet
from benchmarks.photographs import show_by_set
from benchmarks.sets import RealSet, added_sets
from radpl import AutoRADPL
from radpl.features.networks.pytorch.devices import ANY_TORCH_DEVICE, placement_for
from radpl.images.given import as_images

PER_CLASS, TESTED = 5, 100


def measure(data: RealSet) -> np.ndarray:
    """Return the accuracy where the model was fitted and after the move, and the share of labels that stay."""
    images = as_images(data.dataset.subset(data.rows).images)
    train, test = data.split(0, PER_CLASS)
    test = np.random.RandomState(0).permutation(test)[:TESTED]
    model = AutoRADPL(network=SMALL, device="cpu", random_state=0).fit(images[train], data.labels[train])
    before = model.predict(images[test])
    after = model.set_params(device=ANY_TORCH_DEVICE).predict(images[test])
    return 100 * np.mean([before == data.labels[test], after == data.labels[test], before == after], axis=1)


def main() -> None:
    sets = [RealSet(*each) for each in added_sets() if each[1].images is not None and ImageSet(*each).holds_photographs]
    if not sets:
        raise SystemExit("This benchmark needs a set of photographs: radpl data add NAME PATH")
    placement = placement_for(None)
    header = ["Set", "Accuracy on ONNX Runtime", "On PyTorch", "Labels that stay"]
    note = f"{SMALL} with {PER_CLASS} labels per class, moved to {placement.device} in {placement.precision}."
    show_by_set(header, {data.name: measure(data) for data in sets}, note)


if __name__ == "__main__":
    main()
