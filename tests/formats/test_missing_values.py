"""Rows and cells that hold no datum, and mcinv's own tables after a spreadsheet has saved them."""

import numpy as np
import pytest
from support import write

import mcinv
from mcinv.api.fetch import _stored_rows
from mcinv.errors import Remarks
from mcinv.formats.tables.site_lists import read_station_list
from mcinv.survey.outcomes import read_rows


def station(folder, table, text):
    write(folder, "data_20s.txt", text)
    place = "station = {latitude = 40.1, longitude = 100.1}\n"
    return mcinv.read_station(write(folder, "s.toml", f"{place}{table}.path = 'data_20s.txt'"))


@pytest.mark.parametrize("row", ["{} {} {}", "{} {} {} 0.02", "{} {} 0.02 {}"])
def test_a_bare_column_of_modes_makes_two_curves(tmp_path, row):
    rows = [(5, 3.1, 0), (8, 3.2, 0), (20, 3.5, 0), (5, 3.9, 1), (8, 4.3, 1)]
    found = station(tmp_path, "dispersion", "\n".join(row.format(*r) for r in rows))
    assert [(c.mode, list(c.value)) for c in found.dispersion] == [
        (0, [3.1, 3.2, 3.5]),
        (1, [3.9, 4.3]),
    ]
    assert (found.dispersion[1].sigma is None) == ("0.02" not in row) and "mode" in found.warnings[
        0
    ]


@pytest.mark.parametrize("fill", ["0", "-999", "-9999.0", "9.96921e+36"])
def test_a_fill_value_is_a_missing_one(tmp_path, fill):
    found = station(tmp_path, "dispersion", f"5 3.9\n8 4.3\n12 {fill}\n20 {fill}")
    assert list(found.dispersion[0].period) == [5, 8] and "missing values" in found.warnings[0]
    cells = [(x, y) for x in np.arange(99, 102, 0.5) for y in np.arange(39, 42, 0.5)]
    text = "\n".join(
        f"{x} {y} {fill if (x, y) == (100, 40.5) or x > 101 else 3.4}" for x, y in cells
    )
    assert station(tmp_path, "maps", text).dispersion[0].value == pytest.approx([3.4])


@pytest.mark.parametrize("last", ["Total,,", "Total,81,201", "TOTAL,2,", "Average,40.5,100.5"])
def test_a_row_of_totals_is_no_station(tmp_path, last):
    path = write(tmp_path, "list.csv", f"station,lat,lon\nA,40,100\nMEAN,41,101\n{last}\n")
    assert [row.station for row in read_station_list(path, Remarks())] == ["A", "MEAN"]


@pytest.mark.parametrize(
    ("mark", "encoding"), [(";", "utf-8-sig"), (",", "cp1252"), ("\t", "utf-16")]
)
def test_our_own_tables_are_read_however_they_were_saved(tmp_path, mark, encoding):
    def saved(name, *rows):
        (tmp_path / name).write_text("\r\n".join(map(mark.join, rows)), encoding, newline="")
        return tmp_path / name

    depth = "35.5" if mark == "," else "35,5"
    saved(
        "stations.csv",
        ["station", "status", "reliable", "moho_depth", "reason", "folder"],
        ["A", "done", "TRUE", depth, "", "A"],
        ["B", "removed", "FALSE", "", '"at 30°, no; more"', "B"],
        ["Total", "", "", depth, "", ""],
    )
    rows = read_rows(tmp_path)
    assert (list(rows), rows["A"]["moho_depth"], rows["A"]["reliable"]) == (["A", "B"], 35.5, True)
    assert (rows["B"]["status"], rows["B"]["reason"]) == ("removed", "at 30°, no; more")
    headings = ["station", "event", "status", "reason", "channels", "file"]
    path = saved("fetch.csv", headings, ["XX.A", "20200101T000000", "no window", "at 97°", "", ""])
    assert _stored_rows(path)["XX.A", "20200101T000000"]["reason"] == "at 97°"
    with pytest.raises(mcinv.InputError, match=r"fetch\.csv: no longer has the columns"):
        _stored_rows(saved("fetch.csv", ["a", "b"]))
