"""Small seeded data for the tests."""

import numpy as np
from PIL import Image


def subspaces(sizes=(12, 12, 12, 12), n_features=30, rank=3, noise=0.05, seed=0):
    """Each class is a noisy cone in a subspace of its own. Rows are shuffled."""
    rng = np.random.RandomState(seed)
    X = np.concatenate([(0.2 + rng.rand(size, rank)) @ rng.randn(rank, n_features) for size in sizes])
    X += noise * rng.randn(*X.shape)
    order = rng.permutation(len(X))
    return X[order], np.repeat(np.arange(len(sizes)), sizes)[order]


def unit(X):
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def stripes(n_classes=3, per_class=6, shape=(40, 36), seed=0):
    """Noisy gratings, one direction a class, as uint8 images."""
    rng = np.random.RandomState(seed)
    rows, columns = np.indices(shape)
    labels = np.repeat(np.arange(n_classes), per_class)
    angles = np.pi * labels / n_classes
    waves = np.sin(0.5 * (np.multiply.outer(np.cos(angles), rows) + np.multiply.outer(np.sin(angles), columns)))
    return (120 + 70 * waves + 12 * rng.randn(*waves.shape)).clip(0, 255).astype(np.uint8), labels


def write_images(folder, images, labels, name="c{label}/{index}.png"):
    for index, (image, label) in enumerate(zip(images, labels, strict=True)):
        path = folder / name.format(label=label, index=index)
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(image).save(path)
    return folder


def numeric_gradient(function, point, step=1e-6):
    gradient = np.zeros_like(point)
    for index in np.ndindex(point.shape):
        shift = np.zeros_like(point)
        shift[index] = step
        gradient[index] = (function(point + shift) - function(point - shift)) / (2 * step)
    return gradient


def blobs(per_class, n_features, n_classes=3, spread=3.0, seed=0, centres_seed=0):
    """Unit Gaussians around centres that depend on ``centres_seed`` alone, class by class."""
    centres = spread * np.random.RandomState(centres_seed).randn(n_classes, n_features) + 5
    labels = np.repeat(np.arange(n_classes), per_class)
    return centres[labels] + np.random.RandomState([seed, 1]).randn(len(labels), n_features), labels


def frames(X, y, count=4, noise=0.03):
    """Each row several times with a little noise, as a video's frames are; and the row that each came from."""
    sources = np.repeat(np.arange(len(X)), count)
    return X[sources] + noise * np.random.RandomState(0).randn(len(sources), X.shape[1]), y[sources], sources


def textures(n_classes=3, per_class=10, seed=0):
    """Smooth random images, each class with a pattern of its own under what differs from image to image."""
    patterns = np.random.RandomState(0).randn(n_classes, 6, 6)
    labels = np.repeat(np.arange(n_classes), per_class)
    coarse = 128 + 25 * (patterns[labels] + 0.8 * np.random.RandomState([seed, 1]).randn(len(labels), 6, 6))
    images = [Image.fromarray(each.clip(0, 255).astype(np.uint8)).resize((48, 48)) for each in coarse]
    return np.stack(images), labels


def scenes(count, side=96, seed=0):
    """Unrelated pictures with structure at several sizes, as PIL images."""
    rng = np.random.RandomState([seed, 2])

    def layer(cells):
        return np.asarray(Image.fromarray(rng.randn(cells, cells).astype(np.float32)).resize((side, side)))

    fields = (128 + 25 * (layer(4) + layer(9) + layer(20)) for _ in range(count))
    return [Image.fromarray(field.clip(0, 255).astype(np.uint8)) for field in fields]


#: Where ``marked`` puts each class's mark, as (rows, columns).
MARKS = [np.s_[4:16, 4:20], np.s_[32:44, 44:60], np.s_[32:44, 4:20]]


def marked(per_class=6, seed=0):
    """Smooth colour images of 48×64 that differ by class only in a striped mark of its own place and colour."""
    labels = np.repeat(np.arange(len(MARKS)), per_class)
    coarse = np.random.RandomState([seed, 3]).randint(100, 150, (len(labels), 3, 4, 3), np.uint8)
    images = np.stack([Image.fromarray(each).resize((64, 48)) for each in coarse])
    for image, label in zip(images, labels, strict=True):
        image[MARKS[label]] = 255 * np.eye(3)[label]
        image[MARKS[label]][:: label + 2] = 0
    return images, labels


def peaks_on_mark(heat, label, slack=4):
    """Whether a map of one of the ``marked`` images is hottest within a few pixels of a class's mark."""
    peak = np.unravel_index(heat.argmax(), heat.shape)
    return all(span.start - slack <= at < span.stop + slack for at, span in zip(peak, MARKS[label], strict=True))


def parts(count, seed=0, shape=(56, 84), *, has_defect=False):
    """Images of a noisy surface. A defect is a red blot, whose middle is at row 21 and column 63."""
    images = np.random.RandomState(seed).normal(120, 12, (count, *shape, 3)).clip(0, 255).astype(np.uint8)
    if has_defect:
        images[:, 14:28, 56:70] = (255, 0, 0)
    return list(images)


def write_mvtec(folder, n_good=6, n_tested=3):
    """A set in MVTec's layout, with two kinds of defect and their masks."""
    write_images(folder, parts(n_good), ["good"] * n_good, "train/{label}/{index:03}.png")
    write_images(folder, parts(n_tested, 1), ["good"] * n_tested, "test/{label}/{index:03}.png")
    for seed, kind in enumerate(("blot", "stain"), 2):
        images, kinds = parts(n_tested, seed, has_defect=True), [kind] * n_tested
        write_images(folder, images, kinds, "test/{label}/{index:03}.png")
        masks = [np.uint8(255) * (image[..., 1] == 0) for image in images]
        write_images(folder, masks, kinds, "ground_truth/{label}/{index:03}_mask.png")
    return folder
