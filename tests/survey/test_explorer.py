"""The page of a 3-D model, in a browser."""

import json
from dataclasses import replace

import arrays
import numpy as np
import pytest
import xarray
from browser import opened
from support import ROOT

import mcinv
from mcinv.posterior.record import Record

PLACES = arrays.layout(5) / 2
MARKS = (
    "map.data.filter((t) => t.customdata).map((t) => [t.name, t.customdata.map((s) => s.station)])"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """S6 is left out, S12 stands apart, and S18 is used although it is flagged."""
    folder, rng = tmp_path_factory.mktemp("array"), np.random.default_rng(0)
    for i, place in enumerate(PLACES):
        truth = arrays.model(*place)
        truth.thickness[truth.moho - 1] += 15 * (i == 12)
        arrays.made_up_result(folder / f"stations/S{i}", truth, *place, rng)
        (folder / f"stations/S{i}/report.html").write_text("report")
    path = folder / "stations/S6/summary.json"
    path.write_text(
        json.dumps(
            json.loads(path.read_text()) | {"reliable": False, "warnings": ["<b>Unfitted</b>."]}
        )
    )
    record = Record.read(ROOT / "tests/release/9b99b08/stored/posterior/posterior.nc")
    place = dict(zip(("latitude", "longitude"), PLACES[18], strict=True))
    summary = replace(
        record.summary, reliable=False, reasons=["The data allow rival Mohos."], location=place
    )
    (folder / "stations/S18/summary.json").write_text(json.dumps(summary.content()))
    depths = rng.normal(arrays.moho(*PLACES[18]), 1, record["moho_depth"].size)
    arrays.with_depths(record, depths, 0 * depths).write(folder / "stations/S18/posterior.nc")
    mcinv.grid_survey(folder, folder / "model.nc", spacing=0.1)
    return folder


def pixel(page, latitude, longitude):
    script = """([y, x]) => { const box = map.querySelector(".nsewdrag").getBoundingClientRect(), l = map._fullLayout;
        return [box.left + l.xaxis.l2p(x), box.top + l.yaxis.l2p(y)]; }"""
    return page.evaluate(script, [float(latitude), float(longitude)])


def click(page, latitude, longitude):
    page.locator("#map").scroll_into_view_if_needed()
    page.mouse.move(*pixel(page, latitude, longitude), steps=3)
    page.wait_for_timeout(400)  # else two clicks are a double one
    page.mouse.down()
    page.mouse.up()


@pytest.mark.slow
def test_the_map_is_on_the_first_screen_and_tells_its_stations_apart(folder):
    with opened(folder / "model.html") as page:
        box = page.locator("#map").bounding_box()
        assert box["y"] + box["height"] <= 720 and box["height"] > 450
        kinds = dict(page.evaluate(MARKS))
        assert [kinds[kind] for kind in ("left out", "stands apart", "flagged")] == [
            ["S6"],
            ["S12"],
            ["S18"],
        ]
        assert "from 24 stations" in page.inner_text("#map-title")
        rows = {
            row.split("\t")[0]: row
            for row in page.locator("table[tabindex] tbody tr").all_inner_texts()
        }
        assert (
            len(rows) == 25 and "<b>Unfitted</b>" in rows["S6"] and "used, flagged" in rows["S18"]
        )
        page.select_option("#quantity", "vs")
        shown, north, east = page.evaluate(
            "[map.data[0].z[9][9], map.data[0].y[9], map.data[0].x[9]]"
        )
        cube = xarray.load_dataset(folder / "model.nc")["vs"]
        assert shown == pytest.approx(
            cube.sel(latitude=north, longitude=east, depth=20).item(), abs=1e-3
        )

        click(page, -0.7, -0.3)
        assert page.locator("#section option").count() == 1
        for step in "cancel", "draw":
            page.click("#cutting")
            click(page, -0.7, -0.3)
            page.keyboard.press("Escape") if step == "cancel" else click(page, 0.7, -0.3)
        assert page.locator("#section option").count() == 2
        assert page.evaluate("cut.layout.annotations[1].x") == pytest.approx(156, abs=25)
        page.reload()
        assert (page.input_value("#quantity"), page.input_value("#section")) == ("vs", "1")
        page.click("#delete")
        assert page.locator("#section option").count() == 1 and page.is_disabled("#delete")
        page.locator("table a").first.press("Enter")
        page.wait_for_url("**/S0/report.html#from=./../../model.html")


@pytest.mark.slow
def test_on_a_phone_a_tap_shows_a_station_and_rotating_lays_it_out_again(folder):
    with opened(folder / "model.html", 390, 740, has_touch=True, is_mobile=True) as page:
        box = page.locator("#map").bounding_box()
        assert box["y"] + box["height"] <= 740 and page.evaluate("map.layout.dragmode") is False
        page.touchscreen.tap(*pixel(page, *PLACES[18]))
        page.wait_for_selector("#shown a")
        assert (
            "S18: used, but flagged" in page.inner_text("#shown") and len(page.context.pages) == 1
        )
        page.set_viewport_size({"width": 740, "height": 390})
        page.wait_for_function("map.layout.height === 300 && map._fullLayout.width > 600")
