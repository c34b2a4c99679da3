import numpy as np
import pytest
from scipy.signal import correlate
from sklearn import decomposition
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from radpl import RADPL, RadplError
from radpl.features import LDA, PCA, Convolutional, Illumination, Pixels, RandomFaces, SpatialPyramid, Whitening
from radpl.features.chains import make_chain, make_stage, piped
from radpl.features.pyramid import pyramid_histogram
from radpl.features.sift import dense_sift
from tests.samples import stripes, subspaces

IMAGES, LABELS = stripes()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("stage", [PCA(2), Whitening(), LDA()], ids=repr)
def test_row_stages_pass_check_estimator(stage):
    check_estimator(stage)


@pytest.mark.parametrize("stage", [Pixels(8), RandomFaces(100), SpatialPyramid(8, levels=2), Convolutional()], ids=repr)
@pytest.mark.parametrize("colour", [False, True])
def test_image_stages_take_stacks_lists_rows_and_other_sizes(stage, colour):
    stage = clone(stage).set_params(colour=colour)
    model = make_pipeline(stage, RADPL(3)).fit(IMAGES[::2], LABELS[::2])
    features = stage.transform(IMAGES)
    np.testing.assert_array_equal(stage.transform(list(IMAGES)), features)
    np.testing.assert_array_equal(stage.transform(IMAGES.reshape(len(IMAGES), -1).astype(float)), features)
    assert model.score(IMAGES[1::2], LABELS[1::2]) == 1
    assert stage.transform([np.zeros((5, 7), np.uint8), np.zeros((500, 90, 3))]).shape == (2, features.shape[1])


def test_colour_tells_apart_what_grey_cannot():
    red, green = np.full((4, 4, 3), (196, 0, 0), np.uint8), np.full((4, 4, 3), (0, 100, 0), np.uint8)
    assert np.ptp(Pixels(2).fit_transform([red, green])) == 0
    assert Pixels(2, colour=True).fit_transform([red, green])[:, :3].tolist() == [[196, 0, 0], [0, 100, 0]]


def test_random_faces_are_a_seeded_gaussian_matrix_with_unit_rows():
    matrix = np.random.RandomState(5).standard_normal((20, 40 * 36))
    expected = IMAGES.reshape(len(IMAGES), -1) @ (matrix / np.linalg.norm(matrix, axis=1, keepdims=True)).T
    np.testing.assert_allclose(RandomFaces(20, random_state=5).fit_transform(IMAGES), expected, atol=0.01)


@pytest.mark.parametrize("side", [32, 150])
def test_illumination_removes_a_gradient_of_light(side):
    face = np.random.RandomState(0).uniform(120, 250, (side, side))
    shaded = face * np.geomspace(0.4, 1, side)
    evenly_lit, side_lit = Illumination().fit_transform([face, shaded])
    assert np.corrcoef(face.ravel(), shaded.ravel())[0, 1] < 0.7
    assert np.corrcoef(evenly_lit.ravel(), side_lit.ravel())[0, 1] > 0.98


def test_convolutional_features_match_a_direct_convolution():
    images, _ = stripes(shape=(32, 32))
    stage = Convolutional().fit(images)
    maps = np.log(images[0] + 4.0)[..., None]
    for filters, biases in zip(stage.filters_, stage.biases_, strict=True):
        responses = np.concatenate([correlate(maps, kernel.reshape(5, 5, -1), "valid") for kernel in filters.T], axis=2)
        half = len(responses) // 2
        maps = responses.reshape(half, 2, half, 2, -1).max(axis=(1, 3)) + biases
    assert maps.shape == (5, 5, 32)
    np.testing.assert_allclose(stage.transform(images[:1])[0], maps.ravel(), atol=1e-3)


@pytest.mark.parametrize("direction", range(8))
def test_sift_puts_a_ramp_into_its_own_orientation_bin(direction):
    rows, columns = np.indices((34, 40))
    angle = direction * np.pi / 4
    descriptors = dense_sift(5 * (np.round(np.cos(angle)) * columns + np.round(np.sin(angle)) * rows), 16, 6)
    assert descriptors.shape == (4, 5, 128)
    assert np.flatnonzero(descriptors[1, 2].reshape(16, 8).sum(axis=0)).tolist() == [direction]


def test_sift_ignores_contrast_follows_a_shift_and_is_zero_on_a_blank():
    image = IMAGES[0].astype(np.float32)
    descriptors = dense_sift(image, 16, 4)
    np.testing.assert_allclose(dense_sift(2 * image + 9, 16, 4), descriptors, atol=1)
    np.testing.assert_array_equal(dense_sift(image[4:], 16, 4)[1:], descriptors[2:])
    assert not dense_sift(np.full((20, 20), 7), 16, 4).any()


def test_the_pyramid_counts_words_by_cell():
    histogram = pyramid_histogram(np.array([[[0, 0], [1, 0]]]), n_words=2, levels=2)
    np.testing.assert_allclose(6 * histogram**2, [3, 1, 0.5, 0, 0.5, 0, 0, 0.5, 0.5, 0])
    assert SpatialPyramid().fit_transform(IMAGES).shape == (18, 17_000)


@pytest.mark.parametrize("n_features", [10, 100])
def test_pca_matches_scikit_learns_and_says_when_it_falls_short(n_features):
    X, _ = subspaces(n_features=n_features)
    np.testing.assert_allclose(PCA(5, centre=True).fit_transform(X), decomposition.PCA(5).fit_transform(X), atol=1e-8)
    everything = PCA().fit(X)
    assert everything.notes() == [f"PCA keeps {min(48, n_features)} components, not 3000: the data allows no more"]
    np.testing.assert_allclose(everything.transform(X) @ everything.transform(X).T, X @ X.T, atol=1e-7)


def test_whitening_takes_the_square_root_of_the_spectrum():
    X, _ = subspaces()
    before, after = (np.linalg.svd(matrix)[1] for matrix in (X, Whitening().fit_transform(X)))
    np.testing.assert_allclose(after / after[0], np.sqrt(before / before[0]))


def test_lda_finds_the_one_direction_that_separates():
    rng = np.random.RandomState(0)
    y = np.arange(200) % 2
    X = rng.randn(200, 4) * [3, 3, 0.2, 3] + np.outer(y, [0, 0, 2, 0])
    (direction,) = LDA(0.01).fit(X, y).components_
    assert abs(direction[2]) / np.linalg.norm(direction) > 0.99


def test_images_are_flattened_where_a_chain_needs_rows():
    stages = make_chain(["illumination", {"pca": {"n_components": 4}}], from_images=True, to_rows=True, colour=False)
    rows = piped(*stages).fit_transform(IMAGES)
    assert [type(stage) for stage in stages] == [Illumination, Pixels, PCA]
    assert rows.shape == (18, 4)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("pixles", "did you mean 'pixels'"),
        ({"pca": {"n_component": 2}}, "n_components"),
        ({"pixels": {"size": 0}}, "size must"),
    ],
)
def test_a_bad_step_is_named(step, message):
    with pytest.raises(RadplError, match=message):
        make_stage(step)
