import pytest

from flows.config.params import editing, load_params
from flows.config.schema import MethodEntry
from radpl import RadplError
from radpl.datasets.catalog import CATALOG
from radpl.report.published import PUBLISHED
from tests.flows.support import CHECKOUT


@pytest.fixture
def changed(tmp_path):
    def changed(old="", new=""):
        text = (CHECKOUT / "params.yaml").read_text()
        assert old in text
        (tmp_path / "params.yaml").write_text(text.replace(old, new, 1))
        return tmp_path / "params.yaml"

    return changed


def test_an_exponent_without_a_point_is_a_number(changed):
    _, plans = load_params(changed("alpha: null", "alpha: 1e-5"))
    assert plans[0].arms[0].trials[0].classifier().alpha == 1e-5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\nexecution:", "\nexecutoin:", "unknown key 'executoin'; did you mean 'execution'"),
        ("alpha: null", "alpah: null", r"experiments\.orl: methods\.radpl: .*did you mean 'alpha'"),
        ("alpha: null", "alpha: -1", "alpha must be a number of at least 0"),
        ("      dpl:", "      dlp:", "did you mean 'dpl'"),
        ("features: orl_pixels", "features: orl_pixel", "did you mean 'orl_pixels'"),
        ("bundled: true", "label_patern: x", r"datasets\.orl: .*did you mean 'label_pattern'"),
        ("splits: 10", "splits: ten", r"experiments\.orl\.splits: .*integer, got 'ten'"),
        ("train_per_class: 5", "train_per_class: 2.5", "whole number or a share"),
        ("- pixels: {size: 32}", "- lda", "would leak the test labels"),
        ("run_studies: []", "run_studies: [ablaton]", "did you mean 'ablation'"),
        ("vary: {beta:", "vary: {betta:", "did you mean 'beta'"),
        ("seed: 0", "seed: 0\nseed: 1", "line 4: .*duplicate key"),
        ("ridge: {}", "ridge: {tune: {alhpa: [1]}}", "did you mean 'alpha'"),
    ],
)
def test_a_mistake_is_named_with_its_place(changed, old, new, message):
    with pytest.raises(RadplError, match=rf"^params\.yaml.*{message}"):
        load_params(changed(old, new))


def test_an_edit_adds_its_lines_at_the_end_of_their_section_and_changes_no_other(changed):
    path = changed("\nexperiments:", "\n# Mine\nexperiments:")
    before = path.read_text()
    with editing(path) as params:
        params["datasets"]["mine"] = {}
        params["features"]["mine"] = {"dataset": "mine"}
    expected = before.replace("\n\nfeatures:", "\n  mine: {}\n\nfeatures:", 1)
    assert path.read_text() == expected.replace("\n\n# Mine\n", "\n  mine:\n    dataset: mine\n\n# Mine\n", 1)


def test_an_edit_that_would_break_the_file_is_not_written(changed):
    path = changed()
    with pytest.raises(RadplError), editing(path) as params:
        params["seed"] = "soon"
    assert path.read_text() == (CHECKOUT / "params.yaml").read_text()


def test_every_set_table_and_published_row_of_the_paper_is_configured(changed):
    path = changed("run_studies: []", "run_studies: all")
    assert {*load_params(path)[0].protocols, "orl"} == set(CATALOG)
    with editing(path) as params:
        for name, protocol in params.pop("protocols").items():
            params["datasets"][name] = {}
            for section, entries in protocol.items():
                params[section].update(entries)
    tables = {plan.published: plan for plan in load_params(path)[1] if plan.published}
    for number, figures in PUBLISHED.items():
        assert figures.keys() <= {arm.method for arm in tables[number].arms}
        assert len(figures["radpl"]) == len(tables[number].experiments)


def test_register_as_is_refused_with_its_replacement_unless_it_is_null():
    with pytest.raises(ValueError, match=r"entry under `models` .* `radpl fit --register`"):
        MethodEntry(register_as="faces@champion")
    assert MethodEntry(register_as=None, alpha=0.1).settings == {"alpha": 0.1}
