"""Feature stages: scikit-learn transformers that can be stored in a model file. See docs/features.md."""

from radpl.features.candidates import Candidates
from radpl.features.convolutional import Convolutional
from radpl.features.crop import Crop
from radpl.features.embedding import Embedding
from radpl.features.illumination import Illumination
from radpl.features.pixels import Pixels, RandomFaces
from radpl.features.projections import LDA, PCA, Whitening
from radpl.features.pyramid import SpatialPyramid
from radpl.features.stage import Stage

__all__ = [
    "LDA",
    "PCA",
    "STAGES",
    "Candidates",
    "Convolutional",
    "Crop",
    "Embedding",
    "Illumination",
    "Pixels",
    "RandomFaces",
    "SpatialPyramid",
    "Stage",
    "Whitening",
]

#: The names that params.yaml and --features use.
STAGES: dict[str, type[Stage]] = {
    "pixels": Pixels,
    "random_faces": RandomFaces,
    "pyramid": SpatialPyramid,
    "conv": Convolutional,
    "illumination": Illumination,
    "crop": Crop,
    "embed": Embedding,
    "candidates": Candidates,
    "pca": PCA,
    "whiten": Whitening,
    "lda": LDA,
}


def find_stage_class(name: str) -> type[Stage] | None:
    """Return the stage class that has this name in model files, or None if there is none."""
    return next((cls for cls in STAGES.values() if cls.__name__ == name), None)
