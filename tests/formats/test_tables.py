"""Catalogues, station lists and models, as people save them."""

from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import write

import mcinv
from mcinv.errors import Remarks
from mcinv.formats.tables.catalogues import read_catalogue
from mcinv.formats.tables.site_lists import read_station_list

TIMES = [datetime(2021, 3, day, 14, 5, 7, tzinfo=UTC) for day in (2, 11, 27)]
HEAD = "time,lat,lon,depth,mag"


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        (HEAD + ",place", '%FT%T,-8.5,120,33,6.1,"Far,\naway"'),
        (HEAD, "%d %b %Y %T,-8.5,120,33,6.1"),
        (HEAD, "%d.%m.%Y %T,8.5S,120E,33,6.1"),
        (HEAD, "%m/%d/%Y %I:%M:%S %p,-8.5,120,33,6.1"),
        (HEAD, "%FT16:05:07+02:00,-8.5,120,33,6.1"),
        ("time lat lon depth mag region", "%F %T -8.5 120 33 6.1 Flores Sea"),
        ("# date , lat , lon , depth , unc , mw , unc", " %F %T , -8.5 , 120 , 33 , 4 , 6.1 , 0.1"),
        ("DATE,TIME,LAT,LON,DEPTH,DEPFIX,TYPE,MAG", "%F,%T,-8.5,120,33,,mb,6.1,MS,5.9"),
        (
            "year,month,day,hour,minute,second,lat,lon,depth,mag",
            "%Y,%m,%d,%H,%M,%S,-8.5,120,33,6.1",
        ),
        ("yr doy hr min sec lat lon depth(m) mb ms", "%Y %j %H %M %S -8.5 120 33000 6.1 5"),
        ("time,lat,lon,depthError,depth,magType,mag,magNst", "%FT%T,-8.5,120,1.8,33,mww,6.1,40"),
        (
            "time,lat (S),lon,depth_error,depth_km,magnitude_type,magnitude",
            "%FT%T,8.5,120,2,33,Mw,6.1",
        ),
    ],
)
def test_catalogues(tmp_path, heading, row):
    text = "\n".join([heading, *(time.strftime(row) for time in TIMES)])
    found = read_catalogue(write(tmp_path, "events.txt", text), Remarks())
    assert_allclose(
        [e[:5] for e in found], [(t.timestamp(), -8.5, 120, 33, 6.1) for t in TIMES], rtol=1e-12
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2021 3 2 61 14 5 7 -8.5 120 33 6.1 mw", "no headings"),
        (HEAD + "\n01/02/2021 10:00:00,1,2,3,6\n03/04/2021 10:00:00,1,2,3,6", "day or the month"),
        (HEAD + "\n2021-03-02,1,2,3,6", "line 2.*not a date and time"),
        (HEAD + "\n02 Mar 21 10:00:00,1,2,3,6", "not a date and time"),
        (HEAD + "\n2021-03-02 10:00:00 PST,1,2,3,6", "in UTC"),
    ],
)
def test_a_doubtful_catalogue_is_refused(tmp_path, text, message):
    with pytest.raises(mcinv.InputError, match=message):
        read_catalogue(write(tmp_path, "events.txt", text), Remarks())


def test_ndk_gives_the_hypocentre(tmp_path):
    lines = [
        "PDE  2021/03/02 14:05:07.0  -8.50  120.00  -1.0 6.0 6.0 SOMEWHERE",
        "C202103021405A   B:  1    2  40 S:  1    2  50 M:  0    0   0 CMT: 1 TRIHD:  2.0",
        "CENTROID:     25.0 0.1  -8.90 0.01  120.50 0.01  12.0  0.5 FREE S-20210401000000",
        "25" + "  1.000 0.010" * 6,
        "V10   1.259 90   0   0.000  0  90  -1.259  0   0   1.259  90 45   90 270 45   90",
    ]
    (event,) = read_catalogue(write(tmp_path, "a.ndk", "\n".join(lines)), Remarks())
    assert event[:5] == pytest.approx((TIMES[0].timestamp(), -8.5, 120, -1, 6), abs=0.01)


@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("blank", [[4], [2], [2, 3, 4]])
def test_a_blank_cell_never_turns_rows_into_a_title(tmp_path, row, blank):
    cells = [["XX", name, "44.5", "12.5", "310"] for name in ("A", "B", "C", "D")]
    for column in blank:
        cells[row][column] = ""
    text = "Array of 2019\nnetwork,station,latitude,longitude,elevation\n" + "\n".join(
        map(",".join, cells)
    )
    assert [
        s.station for s in read_station_list(write(tmp_path, "s.csv", text), Remarks())
    ] == list("ABCD")


@pytest.mark.parametrize(
    ("heading", "value"),
    [("elevation (ft)", "4297.9"), ("elev_km", "1.31"), ("Altitude [m]", '"1,310"')],
)
def test_elevations_are_in_metres(tmp_path, heading, value):
    path = write(tmp_path, "s.csv", f"station,lat,lon,{heading}\nA,44.5,12.5,{value}")
    assert read_station_list(path, Remarks())[0].elevation_m == pytest.approx(1310, abs=0.1)


@pytest.mark.parametrize(
    "text",
    [
        "0 6 3.4 2.7\n32 6.6 3.8 2.9\n32 8.1 4.5 3.3\n120 8.1 4.5 3.3",
        "P\nS\n0 6.3 3.6 2.8\n32 6.3 3.6 2.8\nmantle\n32 8.1 4.5 3.3\n2900 8 0 9.9",
        "0 6.3 3.6 2.8\n20 6.3 3.6 2.8\n32 8.1 4.5 3.3",
        "depth (m),vp,vs,rho\n0,6300,3600,2800\n32000,8100,4500,3300",
        "bottom vs vp/vs density\n20 3.6 1.75 2.8\n32 3.6 1.75 2.8\n200 4.5 1.8 3.3",
    ],
)
def test_depths_are_not_taken_for_thicknesses(tmp_path, text):
    model = mcinv.read_model(write(tmp_path, "model.txt", text))
    assert model.depths[model.moho] == pytest.approx(32)
    crust = slice(model.moho)
    assert np.average(model.vp[crust], weights=model.thickness[crust]) == pytest.approx(6.3)
