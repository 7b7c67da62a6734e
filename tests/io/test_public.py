"""The public networks as they are published, and fetching them by name."""

import functools
import hashlib
import http.server
import threading

import numpy as np
import pytest
import requests
from files import DEMAND, NET, assert_sample, write

import jaxnet as jn
from jaxnet.io import download
from jaxnet.study.load import check


@pytest.mark.parametrize(
    ("name", "links", "total", "closed_zones"),
    [
        # From each file's own header.
        ("Anaheim", 914, 104_694.4, 38),
        ("Barcelona", 2522, 184_679.561, 110),
        ("Berlin-Center", 28_376, 168_222.302, 865),
        ("Braess-Example", 5, 6, 0),
        ("Chicago-Sketch", 2950, 1_260_907.44, 0),
        ("Winnipeg", 2836, 64_784, 147),
        pytest.param("Philadelphia", 40_003, 18_503_872, 1525, marks=pytest.mark.slow),
    ],
)
def test_tntp_as_published(shared, name, links, total, closed_zones):
    model = jn.load(shared / "networks" / name, toll_weight=0)
    assert model.network.n_links == links
    assert np.sum(np.asarray(model.trips)) + model.trips_within_zones == pytest.approx(total, 1e-12)
    assert np.sum(~model.network.layout.through) == closed_zones


def test_tntp_tolls_need_a_weight(tmp_path):
    net = NET.replace("\t0\t2\t;", "\t50\t2\t;")
    write(tmp_path, a_net_tntp=net, a_trips_tntp=DEMAND)
    with pytest.warns(jn.InputWarning, match="tolls on 1 links.*toll_weight"):
        assert not jn.load(tmp_path).toll.any()
    write(tmp_path, a_net_tntp="<TOLL FACTOR> 0.5\n<DISTANCE FACTOR> 2\n" + net)
    model = jn.load(tmp_path / "a_net.tntp")
    assert (model.toll.tolist(), model.distance_weight) == ([[0, 0, 25]], 2)
    assert jn.load(tmp_path, toll_weight=0.1).toll.tolist() == [[0, 0, 5]]


def test_sioux_falls_gives_the_published_flows_from_three_formats(shared):
    home = shared / "networks"
    published = np.loadtxt(home / "SiouxFalls/SiouxFalls_flow.tntp", skiprows=1, usecols=2)
    for model in (
        jn.load(home / "SiouxFalls"),
        jn.load(home / "gmns/SiouxFalls-dtalite"),
        jn.load(home / "SiouxFalls/SiouxFalls_net.tntp", trips=home / "omx/SiouxFalls.omx"),
    ):
        np.testing.assert_allclose(jn.solve(model, tol=1e-12).flow, published, rtol=1e-7)


def test_both_limas_agree_once_the_warning_is_heeded(shared):
    home = shared / "networks/gmns"
    with pytest.warns(jn.InputWarning, match='length_unit = "ft"'):
        jn.load(home / "Lima-spec", no_through="zones")
    with pytest.warns(jn.InputWarning, match=r"About \d+% of trips .* look like centroids"):
        spec = jn.load(home / "Lima-spec", length_unit="ft")
    dtalite = jn.load(home / "Lima-dtalite")
    # One file has its miles to nine decimals.
    np.testing.assert_allclose(spec.network.free_flow_time, dtalite.network.free_flow_time, 1e-7)
    np.testing.assert_array_equal(spec.network.capacity, dtalite.network.capacity)
    np.testing.assert_array_equal(spec.trips, dtalite.trips)
    assert jn.solve(spec).converged and jn.solve(dtalite).converged


def test_munich_and_arlington_say_what_is_missing(shared):
    with pytest.raises(jn.InputError, match="(?s)line 1418.*capacity.*lines 1345.*'inf'.*1418"):
        jn.load(shared / "networks/Munich")
    (error,) = check(shared / "networks/gmns/Arlington").errors
    assert "no trips" in error
    with pytest.warns(jn.InputWarning, match=r"\(link 71\).*lanes is blank"):
        model = jn.load(shared / "networks/gmns/Arlington", trips={(2, 3): 100})
    assert model.network.link_ids[jn.solve(model).flow > 0].tolist() == ["21", "32", "72"]


def test_an_omx_file_with_no_labels(shared):
    home = shared / "networks"
    options = {"trips": home / "omx/no_index.omx#m1"}
    with pytest.raises(jn.InputError, match="10 rows and no labels, but the network has 24 zones"):
        jn.load(home / "SiouxFalls", **options)
    with pytest.warns(jn.InputWarning, match="zones 1, 2, 3, 4 and 6 more"):
        jn.load(shared / "studies/sioux_falls_1987/links.csv", **options)


def test_checksums_are_those_of_the_published_files(shared):
    for name, files in download.NETWORKS.items():
        for file, checksum in files.items():
            if (path := shared / "networks" / name / file).exists():
                assert hashlib.sha256(path.read_bytes()).hexdigest() == checksum


@pytest.fixture
def refusals():
    """The statuses that the server answers with, before it serves the files."""
    return []


@pytest.fixture
def served(tmp_path, monkeypatch, refusals):
    """The folder of a network named Tiny-Town, on a server of this test's own."""
    folder = write(tmp_path / "site/Tiny-Town", t_net_tntp=NET, t_trips_tntp=DEMAND)
    sums = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.iterdir()}

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            return self.send_error(refusals.pop(0)) if refusals else super().do_GET()

    handler = functools.partial(Handler, directory=folder.parent)
    monkeypatch.setattr(download, "PAUSES", (0, 0))
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(download, "NETWORKS", {"Tiny-Town": sums})
        monkeypatch.setenv("JAXNET_TNTP_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("JAXNET_DATA", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield folder
        server.shutdown()


def go_offline(monkeypatch):
    def refuse(*args, **kwargs):
        raise requests.ConnectionError

    monkeypatch.setattr(requests.Session, "request", refuse)


def test_a_download_shows_its_terms_and_is_kept(served, monkeypatch, capsys):
    assert_sample(jn.load("tinytown"))
    assert "academic research only" in capsys.readouterr().err
    go_offline(monkeypatch)
    assert_sample(jn.load("Tiny-Town"))


def test_a_busy_server_is_tried_again_but_a_refusal_is_not(served, refusals):
    refusals += [404, 503, 429]
    with pytest.raises(jn.InputError, match="could not be downloaded"):
        jn.load("Tiny-Town")
    assert refusals == [503, 429]
    assert_sample(jn.load("Tiny-Town"))


def test_a_changed_download_is_refused(served):
    write(served, t_net_tntp=NET.replace("900", "901"))
    with pytest.raises(jn.InputError, match="does not match its checksum"):
        jn.load("Tiny-Town")


def test_offline(served, monkeypatch):
    go_offline(monkeypatch)
    with pytest.raises(jn.InputError, match="could not be downloaded.*offline"):
        jn.load("Tiny-Town")
