import pytest
from starlette.testclient import TestClient

from flows.web.labelling.app import labelling_app
from radpl.datasets.options import ReadOptions
from radpl.features.networks.catalog import NETWORKS
from radpl.labelling.image_folder import ImageFolder
from radpl.labelling.project import Project
from tests.made_up_reader import MadeUpReader, pictures
from tests.samples import stripes, write_images


@pytest.fixture
def project(tmp_path, tiny_dinov2):
    folder = write_images(tmp_path / "<i>photos", *stripes(2, 4), "{index}.png")
    with Project.opened(ImageFolder.listed(folder, ReadOptions()), None, tiny_dinov2) as project:
        list(project.batches)
        project.learner.catch_up()
        yield project


@pytest.fixture
def client(project):
    return TestClient(labelling_app(project))


def act(client, action, **values):
    return client.post(f"/api/{action}", json={"revision": client.get("/api/state").json()["revision"], **values})


def test_the_page_escapes_the_folders_name(client):
    assert "<h1>&lt;i&gt;photos</h1>" in client.get("/").text


def test_nothing_tells_a_random_check_from_another_image(client, project):
    act(client, "label", rows=[0], name="fox")
    act(client, "label", rows=[7], name="deer")
    project.learner.catch_up()
    project.session.file.path.write_text(project.session.file.path.read_text() + "\n")  # an edit gives a new grid
    tiles = client.get("/api/state").json()["grid"]
    assert project.session.grid().checks
    assert {tuple(tile) for tile in tiles} == {("row", "file", "label", "guess")}


def test_images_are_served_by_index_alone(client):
    images = f"/images/{client.get('/api/state').json()['run']}/small"
    assert client.get(f"{images}/7").headers["content-type"] == "image/jpeg"
    assert [client.get(f"{images}/{name}").status_code for name in ("8", "-1", "0.png")] == [404, 404, 400]


def test_a_stale_or_invalid_action_gets_a_short_refusal_and_changes_nothing(client, project):
    stale = client.post("/api/label", json={"revision": "earlier", "rows": [0], "name": "fox"})
    assert stale.status_code == 409
    invalid = act(client, "label", rows="secret", name="fox")
    assert invalid.status_code == 400
    assert "secret" not in invalid.text
    assert "no label" in act(client, "label", rows=[0], name="unsure").json()["message"]
    assert not project.session.file.labels


def test_the_review_lists_one_class_or_the_skipped_images(client):
    act(client, "label", rows=[0, 1], name="fox")
    act(client, "label", rows=[2], name="deer")
    act(client, "skip", rows=[3])

    def rows(**query):
        return [tile["row"] for tile in client.get("/api/review", params={"count": 9, **query}).json()["tiles"]]

    assert rows() == [2, 1, 0]
    assert rows(name="fox", count=1) == [1]
    assert rows(name="") == [3]


def test_a_heat_map_is_for_the_label_that_is_asked_for_once_there_is_a_model(client, project):
    def heat_map(**query):
        return client.get("/api/heat-map", params={"row": 1} | query).json()

    assert "until two classes" in heat_map()["message"]
    act(client, "label", rows=[0], name="fox")
    act(client, "label", rows=[7], name="deer")
    project.learner.catch_up()
    assert heat_map()["address"] == heat_map(label="fox")["address"] != heat_map(label="deer")["address"]
    assert "no class 'owl'" in heat_map(label="owl")["message"]
    assert "no such image" in heat_map(row=-1)["message"]


def test_the_state_follows_a_search_by_name_until_its_class_is_removed(tmp_path, monkeypatch):
    monkeypatch.setitem(NETWORKS, "reader", MadeUpReader())
    folder = write_images(tmp_path / "photos", *pictures(2, 4), "{index}.png")
    with Project.opened(ImageFolder.listed(folder, ReadOptions()), None, "reader") as project:
        list(project.batches)
        client = TestClient(labelling_app(project))
        assert act(client, "add-class", name="bee").json()["awaited"] == ["bee"]
        project.learner.catch_up()
        state = client.get("/api/state").json()
        assert state["classes"] == [{"name": "bee", "size": 0, "search": "active"}]
        rows = [tile["row"] for tile in state["grid"]]
        assert sorted(rows[:4]) == [4, 5, 6, 7]
        act(client, "skip", rows=rows)
        assert act(client, "accept").json()["classes"][0]["search"] == "failed"
        assert act(client, "remove-class", name="bee").json()["classes"] == []
