"""The report in a real browser, and the same pictures from matplotlib."""

import io
import os
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxnet as jn
from jaxnet.report.layers import banded
from jaxnet.report.layout import plan

MARKUP = '</script><img src=x onerror="console.error(1)">$\\x$'
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
PICTURE = "canvas => canvas.toDataURL()"


@pytest.fixture(scope="module")
def front():
    """Two roads with no coordinates, where every name is markup."""
    network = jn.Network(
        [MARKUP] * 2, ["z"] * 2, [10, 20], [10, 40], delay=jn.BPR(1, 1), link_ids=[MARKUP, "b"]
    )
    classes = [jn.TravelClass(MARKUP), jn.TravelClass("rich", 3)]
    model = jn.Model(network, [MARKUP], ["z"], [[30], [10]], classes=classes)
    problem = jn.Problem(model, [jn.Toll([MARKUP], max=9)], minimize="total_travel_time")
    return jn.trade_off(problem, "max_cost_ratio", [0.5, 1.02, 1.2], starts=1, max_evaluations=15)


@pytest.fixture
def browse():
    """Opens a report, and at the end holds it to no error and no request but for itself."""
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET.split())
        page, complaints, requests = browser.new_page(offline=True), [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error.message))
        page.on("request", lambda request: requests.append(request.url))

        def open_report(folder):
            page.goto((folder / "report.html").as_uri())
            return page

        yield open_report
        assert complaints == [] and requests == [page.url]
        browser.close()


def test_a_design_report_shows_every_part_and_keeps_text_as_text(front, browse, tmp_path):
    jn.save(front, tmp_path, name=MARKUP)
    page = browse(tmp_path)
    assert page.title() == page.inner_text("h1") == MARKUP and not page.locator("img").count()
    parts = {"Map", "Before and after", "Winners and losers", "The trade-off", "Convergence"}
    assert parts <= set(page.locator("h2").all_inner_texts())
    assert (page.locator("canvas").count(), page.locator("svg").count()) == (4, 3)

    canvas, pictures = page.locator("canvas").first, set()
    for button in (buttons := page.locator(".choices button").all()):
        button.click()
        pictures.add(canvas.evaluate(PICTURE))
    assert len(pictures) == len(buttons) == 4
    canvas.hover()
    assert f"{MARKUP} → z" in page.locator(".tip").first.inner_text()


def test_the_map_pans_and_zooms_with_40_000_links(browse, tmp_path):
    jn.save(jn.solve(jn.load("city:103", zones=4, model="ue", trips_factor=1e-3)), tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 4e6
    page = browse(tmp_path)
    canvas = page.locator("canvas")

    def picture():
        page.evaluate("new Promise(requestAnimationFrame)")
        return canvas.evaluate(PICTURE)

    canvas.hover()
    assert "Flow" in page.inner_text(".tip")
    whole = picture()
    canvas.dblclick()
    closer = picture()
    page.mouse.down()
    page.mouse.move(300, 300)
    page.mouse.up()
    assert len({whole, closer, picture()}) == 3
    page.get_by_title("Show all").click()
    assert picture() == whole


def test_figures(front):
    design = front.designs[-1]
    figures = [
        *(jn.plot_map(design, show) for show in ("toll", "flow_change", "capacity", [1, -2])),
        jn.plot_winners(design),
        jn.plot_convergence(design.equilibrium),
        jn.plot_convergence(design),
        jn.plot_front(front),
    ]
    for figure in figures:
        figure.savefig(io.BytesIO(), dpi=30)
    feasible, infeasible = figures[-1].axes[0].lines
    assert_allclose(feasible.get_ydata(), [d.objective for d in front.designs[1:]])
    assert len(infeasible.get_xdata()) == 1
    with pytest.raises(jn.InputError, match="Did you mean 'congestion'"):
        jn.plot_map(design, "congeston")


def test_each_value_lies_in_the_band_that_its_label_names():
    values = np.r_[0, np.random.default_rng(0).standard_cauchy(200)]
    for some in (values, abs(values)):
        layer = banded("", "", some)
        assert len(layer.labels) == len(set(layer.colours)) == len(set(layer.band))
        for value, band in zip(some, layer.band, strict=True):
            match layer.labels[band].split():
                case [a, "to", b]:
                    assert (value - float(a)) * (value - float(b)) <= 0
                case ["below", a]:
                    assert value <= float(a)
                case [a, "and", "over"]:
                    assert value >= float(a)
                case _:
                    assert value == 0


def test_a_layout_recovers_the_shape_of_a_city():
    city = jn.load("city:15", model="ue").network
    bare = jn.Network(city.from_node, city.to_node, 1, 1, length=city.length)
    true, made_up = (plan(network).xy @ [1, 1j] for network in (city, bare))
    distances = [abs(z[:, None] - z[None]).ravel() for z in (true, made_up)]
    assert np.corrcoef(distances)[0, 1] > 0.95
