"""Methods that say what was done, reports that lead somewhere, and figures that fit a column."""

import json
import re
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
from browser import opened
from matplotlib.text import Text
from seismograms import earthquakes
from support import CRUST, SMALL, write

import mcinv
from mcinv.formats.traces.receiver_functions import write_event
from mcinv.forward import receiver_function

TIME = np.arange(-10, 40, 0.05)


def numbers(text):
    return [float(found) for found in re.findall(r"(?<![\w.@-])-?\d+\.?\d*(?:e-?\d+)?", text)]


def station_of(kind, folder):
    if kind == "raw records":
        earthquakes(folder, CRUST, 9)
        place = {"events": folder / "events.csv", "latitude": 0, "longitude": 0, "jobs": 1}
        path = mcinv.compute_receiver_functions(folder / "raw", folder / "rf", **place).station_file
        sorted(folder.glob("rf/radial/*"))[0].unlink()
        mcinv.compute_receiver_functions(folder / "raw", folder / "rf", **place)
        return path
    if kind == "stack":
        np.savetxt(folder / "stack.txt", np.column_stack([TIME, receiver_function(CRUST, TIME)]))
        return write(folder, "station.toml", '[rf_waveform]\npath = "stack.txt"\n')
    rng = np.random.default_rng(0)
    for i, p in enumerate(np.linspace(0.045, 0.075, 5)):
        write_event(
            folder / f"rf/{i}.sac",
            TIME,
            receiver_function(CRUST, TIME, p) + rng.normal(0, 0.003, TIME.size),
            2.5,
            p,
        )
    return write(
        folder, "station.toml", '[receiver_functions]\npath = "rf/*"\namplitude = "free"\n'
    )


SAID = {
    "raw records": [
        "Of 9 earthquakes",
        "less 1 that we excluded",
        "fitted 8 records of P, deconvolved together",
    ],
    "traces": ["fitted 5 single receiver functions", "of unknown scale"],
    "stack": ["assumed gauss = 2.5"],
}


@pytest.mark.parametrize("kind", SAID)
def test_every_number_in_the_methods_is_in_the_stored_record(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("mcinv.report.inversion.FIGURES", {})
    result = mcinv.invert(station_of(kind, tmp_path), SMALL, output=tmp_path / "out", jobs=1)
    methods = (tmp_path / "out/methods.md").read_text("utf-8")
    assert all(words in methods for words in SAID[kind]) and str(tmp_path) not in methods
    stored = "".join(
        path.read_text("utf-8")
        for path in (*tmp_path.glob("rf/rf.json"), tmp_path / "out/summary.json")
    )
    known = [
        *numbers(stored),
        *numbers(json.dumps(result.prior.to_dict())),
        *result["parameters"].shape,
        90,
        0.999,
    ]
    known = np.array([*known, *(x for fit in result._record.fits() for x in fit.x[[0, -1]])])
    for shown in re.findall(r"(?<![\w.@-])-?\d+\.?\d*", methods.replace(mcinv.__version__, "")):
        assert np.abs(known - float(shown)).min() <= 0.51 * 10.0 ** -len(shown.partition(".")[2]), (
            shown
        )
    assert f"{result['moho_depth'].mean():.2f} ± " in methods


OVERFLOW = """[...document.querySelectorAll("h1, h2, p, li, .verdict")]
    .filter((e) => e.scrollWidth > e.clientWidth + 1 || e.getBoundingClientRect().right > innerWidth).length"""


@pytest.mark.parametrize("size", [(1280, 720), (390, 740)])
def test_a_reports_links_lead_somewhere_and_its_figures_enlarge(demo, size):
    with opened(demo[0] / "report.html", *size) as page:
        assert not page.evaluate(OVERFLOW) and page.evaluate("document.body.scrollWidth") <= size[0]
        links = page.locator("a[href]").evaluate_all("(links) => links.map((a) => a.href)")
        assert len(links) > 12 and page.is_hidden("#back")
        for link in map(urlsplit, links):
            assert (
                page.locator(f"#{link.fragment}").count()
                if link.fragment
                else (demo[0] / unquote(link.path)).exists()
            )
        width = (figure := page.locator("img").first).bounding_box()["width"]
        figure.click()
        assert figure.bounding_box()["width"] > 1.5 * width
        page.goto(f"{(demo[0] / 'report.html').as_uri()}#from=../model.html")
        page.reload()
        assert page.get_attribute("#back a", "href") == "../model.html"


@pytest.mark.parametrize("name", ["profile", "fits", "chains"])
def test_a_figure_fits_one_column_with_nothing_cut_off_and_with_truetype_fonts(
    demo, name, tmp_path
):
    figure = demo[1].figure(name, size=3.4)
    figure.savefig(tmp_path / "figure.pdf")
    assert figure.get_figwidth() == 3.4 and b"/Type3" not in (tmp_path / "figure.pdf").read_bytes()
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert box.x0 > -0.01 and box.x1 < 3.41
    assert min(item.get_fontsize() for item in figure.findobj(Text)) >= 6
