import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import shared, write

import mcinv
from mcinv import InputError
from mcinv.formats.earth.models import write_model, write_model96
from mcinv.formats.tables.table import write_csv
from mcinv.simulation.stations import demo_model

CURVE = "[[dispersion]]\npath = 'c.txt'\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("[station]\nname = 'A'", "names no data"),
        (CURVE + "wav = 'love'", "did you mean 'wave'"),
        (CURVE + "kind = 'grup'", "did you mean 'group'"),
        (CURVE + "[reciever_functions]\npath = 'x'", "did you mean 'receiver_functions'"),
        (CURVE + "sigma = 0,02", "decimals with a point"),
        (CURVE + "sigma = -1", "greater than 0"),
        (CURVE + CURVE, "listed twice"),
        (CURVE + "[prior]\nmoho_depth = [60, 20]", "moho_depth"),
        ("[[dispersion]]\nwave = 'love'", "path: this key is required"),
        ("[[constraint]]\nquantity = 'moho'\nmean = 1\nsd = 1", "unknown quantity"),
    ],
)
def test_a_bad_station_file_is_named_with_the_cause(tmp_path, text, message):
    write(tmp_path, "c.txt", "10 3.1\n20 3.5\n")
    with pytest.raises(InputError, match=rf"station\.toml.*{message}"):
        mcinv.read_station(write(tmp_path, "station.toml", text))


def test_a_station_file_saved_by_windows_is_read(tmp_path):
    write(tmp_path, "sub [1]/c.txt", "10 3.1\n20 3.5\n")
    text = (
        "[station]\r\nname = 'Tromsø'\r\n[dispersion]\r\npath = 'sub [1]\\c.txt'\r\nwave = 'Love'"
    )
    (tmp_path / "station.toml").write_bytes(text.encode("utf-16"))
    station = mcinv.check(tmp_path)
    assert (station.name, station.dispersion[0].wave) == ("Tromsø", "love")
    assert any("no σ" in warning for warning in station.warnings)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "c.txt").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(InputError, match="over the limit"):
        mcinv.read_station(write(tmp_path, "station.toml", CURVE))


def test_models_survive_both_formats(tmp_path):
    model = demo_model()
    write_model(tmp_path / "a", model)
    write_model96(tmp_path / "b", model, "two\nlines 1 2")
    for name in "ab":
        again = mcinv.read_model(tmp_path / name)
        assert (again.moho, again.basement) == (model.moho, model.basement)
        for key in "thickness", "vp", "vs", "density", "qs":
            assert_allclose(getattr(again, key), getattr(model, key), atol=1e-4)


def test_model96_with_inverse_q():
    model = mcinv.read_model(shared("data/snu/SNUend.mod"))
    assert (model.qs[0], model.depths[model.moho]) == pytest.approx((1 / 0.00167, 30))


def test_swapped_model_columns_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 1: Vs 6\.2"):
        mcinv.read_model(write(tmp_path, "m", "30 3.5 6.2 2.7\n0 4.5 8 3.3"))


def test_text_cannot_become_a_spreadsheet_formula(tmp_path):
    write_csv(tmp_path / "t.csv", ["name", "value"], [["=cmd()", np.float64(-1.5)]])
    assert (tmp_path / "t.csv").read_text().splitlines()[1] == "'=cmd(),-1.5"


@pytest.mark.parametrize(("name", "events"), [("snu", 17), ("h55a", 68), ("q20a", 31)])
def test_init_writes_a_working_station_file(tmp_path, name, events):
    folder = shutil.copytree(shared(f"data/{name}"), tmp_path / name, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    station = mcinv.check(mcinv.init_station(folder))
    assert station.dispersion
    assert [len(band) for band in station.receiver_functions] == [events]
    with pytest.raises(mcinv.InputError, match="exists already"):
        mcinv.init_station(folder)


def test_init_tells_the_kinds_of_data_apart(demo, tmp_path):
    folder = shutil.copytree(demo[0] / "station", tmp_path / "copy")
    (folder / "station.toml").unlink()
    station = mcinv.read_station(mcinv.init_station(folder))
    assert sorted(curve.name for curve in station.dispersion) == [
        "love_phase",
        "rayleigh_ellipticity",
        "rayleigh_group",
        "rayleigh_phase",
        "rayleigh_phase_mode1",
    ]
    assert len(station.receiver_functions[0]) == 30
    assert "Not used: 'true_model.txt'" in (folder / "station.toml").read_text()


def test_a_spreadsheet_error_is_not_a_comment(tmp_path):
    text = "h,vp,vs,rho\n#DIV/0!,3.5,2,2.3\n30,6.3,3.6,2.7\n0,8.1,4.5,3.3"
    with pytest.raises(mcinv.InputError, match="line 2: '#DIV/0!'"):
        mcinv.read_model(write(tmp_path, "model.csv", text))


def test_headings_hold_above_an_empty_last_column(tmp_path):
    model = mcinv.read_model(
        write(tmp_path, "model.csv", "vs,vp,rho,h,note\n3.6,6.3,2.7,30,\n4.5,8.1,3.3,0,")
    )
    assert (model.thickness[0], model.vs[0]) == (30, 3.6)
