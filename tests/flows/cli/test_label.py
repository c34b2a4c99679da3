import pytest

from tests.flows.support import radpl
from tests.samples import stripes, write_images


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "no such file or folder"),
        (["notes"], "no images"),
        (["photos/c0/0.png"], "a folder or an archive"),
        (["photos", "--labels", "notes/counts.csv"], "will not replace it"),
        (["photos", "--labels", "labels.xlsx"], r"ends in .csv"),
        (["photos", "--labels", "notes/counts.csv/labels.csv"], "--labels"),
        (["photos", "--model", "notes/counts.csv"], "counts.csv"),
        (["photos", "--describe", "fox=a red fox"], "needs a network that reads text"),
    ],
)
def test_what_cannot_work_is_refused_before_the_page_opens(tmp_path, arguments, message):
    write_images(tmp_path / "photos", *stripes(2, 1))
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "counts.csv").write_text("site,count\nA,3\n")
    printed = radpl("label", *arguments, "--network", "efficientnet-lite0", "--no-browser", cwd=tmp_path, status=1)
    assert message in printed.stderr
    assert (tmp_path / "notes" / "counts.csv").read_text() == "site,count\nA,3\n"
