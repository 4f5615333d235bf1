"""Reports in Chromium, at a phone's width and a desktop's."""

import os
import shutil

import numpy as np
import pytest

import bayesdiag as bd

from ..models.meta_analysis.tables import BASE, markers, one_test_params, table
from ..tables_for_tests import QUIET, ROOT, design, microaneurysms, simulated
from .pages import LABELS, LONG, Page

pytestmark = pytest.mark.slow
SHORT = {"seed": 1, "draws": 250, **QUIET}
# What sticks out of the window or of its own box, other than inside a box that scrolls.
CUT_OFF = """() => [...document.querySelectorAll("body, body *")].filter(e =>
    !e.closest(".scroll *") && (e.getBoundingClientRect().right > innerWidth + 1 ||
    (!e.matches(".scroll") && e.clientWidth && e.scrollWidth > e.clientWidth + 1))
).map(e => e.outerHTML.slice(0, 80))"""
# Text in a figure that runs into other text, or off the figure. A box is a little taller than ink.
COLLISIONS = """() => {
    const frame = document.querySelector("svg").getBoundingClientRect(), found = [];
    const boxes = [...document.querySelectorAll("text")]
        .map(t => [t.getBoundingClientRect(), t.textContent]);
    boxes.forEach(([a, text], i) => {
        if (a.left < frame.left - 1 || a.right > frame.right + 1 ||
            a.top < frame.top - 2 || a.bottom > frame.bottom + 2) found.push([text]);
        for (const [b, other] of boxes.slice(0, i))
            if (Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1.5 &&
                Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3)
                found.push([text, other]);
    });
    return found;
}"""


def many_studies():
    rng, names = np.random.default_rng(1), [*LABELS, LONG, *(f"Study {i}" for i in range(143))]
    risks = {name: rng.integers(1, 4, 150) for name in ("rob_PS", "rob_IT", "ac_PS")}
    data = table(
        *[(60, 20, 20, 1900)] * 150, study=names, setting=rng.choice([LONG, "$a_b$"], 150), **risks
    )
    data = bd.simulate(bd.models.meta(data), one_test_params("normal", -0.3), seed=1)
    return bd.sample(bd.models.meta(data, "~ setting"), **SHORT)


def readers(count):
    data = design(30, 1, count)
    data["reader"] = data["reader"].map(dict(enumerate([LONG, *LABELS, *map(str, range(53))])))
    params = {"beta": [-1.3, 2.5], "sd_subject": 0.8, "sd_reader": 0.4}
    return bd.sample(simulated(bd.models.readers, data, params, 1), **SHORT)


def outcomes():
    data = bd.read_table(ROOT / "models" / "chen-poisson-gamma.csv").iloc[:300]
    formulas = {LONG: "count ~ x1 + (1 | subject)", "$a_b$": "size ~ x1 + (1 | subject)"}
    return bd.mle(
        bd.models.mglmm(data, formulas, {LONG: "poisson", "$a_b$": "gamma"}),
        ci_kind="wald",
        **QUIET,
    )


FITS = {
    "2 studies": lambda: bd.mle(bd.models.meta(table(*BASE[:2])), **QUIET),
    "150 studies": many_studies,
    "two tests": lambda: bd.sample(bd.models.meta_two_tests(markers().iloc[:8]), **SHORT),
    "2 readers": lambda: readers(2),
    "60 readers": lambda: readers(60),
    "outcomes": outcomes,
}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        (pytest.fail if os.environ.get("BAYESDIAG_NEEDS_BROWSER") else pytest.skip)(
            "Chromium is not on PATH"
        )
    with sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=program, args=["--disable-background-networking", "--disable-gpu"]
        )


def faults(browser, path):
    found, asked, tab = [], [], browser.new_page()
    tab.on("request", lambda request: asked.append(request.url))
    tab.on("console", lambda message: found.append(message.text))
    for width in (360, 1280):
        tab.set_viewport_size({"width": width, "height": 800})
        tab.goto(path.as_uri())
        found += tab.evaluate(CUT_OFF)
        found += tab.evaluate("[...document.images].filter(i => !i.naturalWidth).map(i => i.alt)")
    found += [url for url in asked if url != path.as_uri() and not url.startswith("data:")]
    tab = browser.new_page()
    for name, svg in Page(path).images.items():
        tab.set_content(svg[svg.index("<svg") :])
        found += [(name, *texts) for texts in tab.evaluate(COLLISIONS)]
    return found


@pytest.mark.parametrize("name", FITS)
def test_nothing_overlaps_is_cut_off_or_is_fetched(name, browser, tmp_path):
    FITS[name]().report(tmp_path / "report.html", title=LONG.replace(" ", "_"))
    assert len(Page(tmp_path / "report.html").images) >= 4
    assert faults(browser, tmp_path / "report.html") == []


def test_the_pages_of_studies(browser, tmp_path):
    here, eyes = {"seed": 1, "cores": 1, **QUIET}, bd.models.paired(microaneurysms())
    scenarios = {
        name: {"params": {"beta": [-1, 2], "rho": 0.1}} for name in ("accuracy 0.55, rho 0.8", LONG)
    }
    sizes = {"design": {"subjects": [50, 100]}, "fits": ["gee", "crude"], "replicates": 10}
    for study in (
        bd.simulation_study("paired", scenarios=scenarios, **sizes, **here),
        bd.prior_sensitivity(bd.models.meta(table(*BASE)), draws=250, **here),
        bd.calibration_study(eyes, replicates=20, **here),
    ):
        study.report(tmp_path / "study.html")
        assert faults(browser, tmp_path / "study.html") == []


def test_the_checks_see_faults(browser, tmp_path):
    from matplotlib.figure import Figure

    from bayesdiag.report.formats.blocks import Picture, Section
    from bayesdiag.report.formats.write import write_page

    figure, path = Figure((2, 2)), tmp_path / "faulty.html"
    for x, text in ((0.1, "one"), (0.15, "two"), (0.95, "outside")):
        figure.text(x, 0.5, text)
    write_page(path, "Faults", [Section("All", [Picture(figure, "A figure")])])
    path.write_text(
        path.read_text("utf-8") + "<p style='width:900px;max-width:none'>wide</p>", "utf-8"
    )
    found = faults(browser, path)
    assert {("figure", "two", "one"), ("figure", "outside")} <= set(found)
    assert any("900px" in fault for fault in found)
