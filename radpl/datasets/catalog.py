"""The eight data sets of the paper. Their protocols are in params.yaml."""

from dataclasses import dataclass, field
from typing import Any

RESEARCH_USE = "research use, with credit; ask its owners before passing it on"


@dataclass(frozen=True)
class KnownSet:
    title: str
    samples: int
    classes: int
    credit: str
    terms: str
    #: The file if there is a checksum, otherwise the page to ask at.
    address: str
    checksum: str | None = None
    #: Reading options for the original files, used if a copy cannot be read without them.
    layout: dict[str, Any] = field(default_factory=dict)


CATALOG = {
    "orl": KnownSet(
        "ORL",
        400,
        40,
        "Olivetti Research Laboratory; Samaria and Harter, 1994",
        "free to use with credit to the laboratory",
        "https://www.cl.cam.ac.uk/research/dtg/attarchive/pub/data/att_faces.zip",
        "sha256:509d763bd2276aa054d260d7f1000e8be212738134f2f83d8ff13bc2adf1c8ec",
    ),
    "yaleb": KnownSet(
        "Extended YaleB",
        2414,
        38,
        "Georghiades, Belhumeur and Kriegman, 2001; Lee, Ho and Kriegman, 2005",
        RESEARCH_USE,
        "https://web.archive.org/web/20220127084451id_/http://vision.ucsd.edu/extyaleb/CroppedYaleBZip/CroppedYale.zip",
        "sha256:8bbabf3836d077d60626c9ee3c54c2d2851a8d2c15c8b7e13b9bc162e86ea573",
    ),
    "ar": KnownSet(
        "AR",
        2600,
        100,
        "Martinez and Benavente, 1998",
        "on request; the images may not be passed on",
        "http://www2.ece.ohio-state.edu/~aleix/ARdatabase.html",
        layout={"label_pattern": r"^([MWmw]-\d{3})-"},
    ),
    "pie": KnownSet(
        "CMU PIE",
        11554,
        68,
        "Sim, Baker and Bsat, 2002; crops by Deng Cai",
        RESEARCH_USE,
        "http://www.cad.zju.edu.cn/home/dengcai/Data/FaceData.html",
    ),
    "umist": KnownSet(
        "UMIST",
        1012,
        20,
        "Graham and Allinson, 1998",
        RESEARCH_USE,
        "https://web.archive.org/web/20050403232828id_/http://images.ee.umist.ac.uk/danny/face.tar.gz",
        "sha256:df58ad9a38573624ab75be66d7d47243f674214cc0cb68d8a619247e1fd0c8fb",
        layout={"label_level": 1},
    ),
    "eth80": KnownSet(
        "ETH-80",
        3280,
        80,
        "Leibe and Schiele, 2003",
        RESEARCH_USE,
        "http://datasets.d2.mpi-inf.mpg.de/eth80/eth80-cropped-close128.tgz",
        "sha256:88fc3dcc8217f556d313e1d10947159e2f7773d060f239d32ba54320e7b4ada0",
        layout={"label_pattern": r"^([a-z]+\d+)-\d{3}-\d{3}\."},
    ),
    "scene15": KnownSet(
        "Fifteen scenes",
        4485,
        15,
        "Lazebnik, Schmid and Ponce, 2006",
        RESEARCH_USE,
        "https://web.archive.org/web/20070829035029id_/"
        "http://www-cvr.ai.uiuc.edu/ponce_grp/data/scene_categories/scene_categories.zip",
        "md5:58828019197b2ad0a7efb472e7a85c2a",
    ),
    "cbcl": KnownSet(
        "MIT CBCL",
        3240,
        10,
        "MIT Center for Biological and Computational Learning",
        "a licence to accept; it may not be passed on",
        "http://cbcl.mit.edu/software-datasets/heisele/facerecognition-database.html",
        layout={"label_pattern": r"^(\d{4})_", "exclude": ["test", "training-originals"]},
    ),
}
ALIASES = {
    "att": "orl",
    "extendedyaleb": "yaleb",
    "cmupie": "pie",
    "fifteenscenes": "scene15",
    "scenes": "scene15",
    "mitcbcl": "cbcl",
}


def canonical_name(name: str) -> str:
    """The catalog's spelling of a known set; any other name as it is."""
    plain = "".join(filter(str.isalnum, name.lower()))
    return plain if plain in CATALOG else ALIASES.get(plain, name)
