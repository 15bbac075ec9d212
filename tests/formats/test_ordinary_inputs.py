"""Files as other programs leave them. Each is read rightly, or its fault is named."""

import numpy as np
import obspy
import pytest
import xarray
from numpy.testing import assert_allclose
from obspy.io.sac import SACTrace
from seismograms import START, earthquakes
from support import CRUST, layered, run_here, shared, write

import mcinv
from mcinv.errors import Remarks
from mcinv.formats.earth.maps import read_maps
from mcinv.forward import receiver_function
from mcinv.survey.plan import read_survey, station_of

SPEEDS = {10: 3.3, 20: 3.5, 40: 3.9}
NODES = [(east, north) for east in (100, 101, 102, 103) for north in (40, 41, 42)]


def checked(folder, text):
    return run_here("check", write(folder, "station.toml", text))


def curve_from_maps(folder):
    write(folder, "list.csv", "station,latitude,longitude\nA,41.2,102.3")
    path = write(folder, "survey.toml", "station_list = 'list.csv'\nmaps.path = 'maps/**/*'")
    (job,), regional = read_survey(path, remarks := Remarks())
    (curve,) = station_of(job, regional).dispersion
    assert_allclose(curve.period, list(SPEEDS))
    assert_allclose(curve.value, list(SPEEDS.values()), rtol=1e-5)
    return curve, " ".join(remarks.warnings)


@pytest.mark.parametrize(
    ("name", "top", "cell", "curve", "warning"),
    [
        ("m{t}s.xyz", "lon lat group_velocity", "{v}", "rayleigh_group", ""),
        ("m{t}s.xyz", "# Love wave phase velocity", "{v}", "love_phase", ""),
        ("love_{t}.xyz", "", "{v}", "love_phase", "its name suggests 'love'"),
        ("group/{t}.dat", "", "{v} 0.03", "rayleigh_group", "its name suggests 'group'"),
        ("v2_{mhz:g}mHz.xyz", "", "{v}", "rayleigh_phase", ""),
        ("c_{hz:g}Hz.xyz", "", "{v}", "rayleigh_phase", ""),
        ("m{t}.xyz", "lon lat velocity sigma", "{v}", "rayleigh_phase", ""),
        ("m{t}.xyz", "lon lat slowness", "{slow}", "rayleigh_phase", ""),
        ("m{t}.xyz", "lon lat vel(m/s)", "{metres}", "rayleigh_phase", ""),
        ("m{t}.xyz", "", "{holed}", "rayleigh_phase", "3 rows that hold 0"),
    ],
)
def test_maps_say_what_they_hold_as_curves_do(name, top, cell, curve, warning, tmp_path):
    for t, v in SPEEDS.items():
        rows = [
            f"{x} {y} " + cell.format(v=v, slow=1 / v, metres=1000 * v, holed=v * (x > 100))
            for x, y in NODES
        ]
        write(tmp_path, "maps/" + name.format(t=t, mhz=1000 / t, hz=1 / t), "\n".join([top, *rows]))
    found, warnings = curve_from_maps(tmp_path)
    assert found.name == curve
    assert warning in warnings if warning else not warnings
    assert (found.sigma is not None) == cell.endswith("0.03")


def test_one_table_may_hold_every_period_but_a_year_is_none(tmp_path):
    rows = [f"{x},{y},{t},{v}" for t, v in SPEEDS.items() for x, y in NODES]
    write(tmp_path, "maps/model_2019.csv", "\n".join(["lon,lat,period,velocity", *rows]))
    curve_from_maps(tmp_path)
    path = write(tmp_path, "model_2019.xyz", "\n".join(f"{x} {y} 3.3" for x, y in NODES))
    with pytest.raises(mcinv.InputError, match="set period"):
        read_maps(path, Remarks())


@pytest.mark.parametrize("is_gmt", [True, False])
def test_maps_are_read_from_grids(is_gmt, tmp_path):
    (tmp_path / "maps").mkdir()
    values = np.multiply.outer(list(SPEEDS.values()), np.ones((3, 4)))
    values[:, 0, 0] = np.nan
    axes = {"period": list(SPEEDS), "y": [40.0, 41, 42], "x": [100.0, 101, 102, 103]}
    grid = xarray.Dataset({"z": (tuple(axes), values)}, axes)
    for t in SPEEDS if is_gmt else ():
        grid.sel(period=t, drop=True).to_netcdf(tmp_path / f"maps/c{t}s.grd", engine="scipy")
    if not is_gmt:
        grid = grid.rename(x="longitude", y="latitude", z="group_velocity")
        grid.to_netcdf(tmp_path / "maps/all.nc", engine="h5netcdf")
    assert curve_from_maps(tmp_path)[0].kind == ("phase" if is_gmt else "group")


@pytest.mark.parametrize("top", ["Periode;Geschwindigkeit;Fehler", "T;prędkość;błąd"])
def test_sigma_is_read_under_headings_in_another_language(top, tmp_path):
    write(tmp_path, "c.csv", "\n".join([top, *(f"{t};{v};0.02" for t, v in SPEEDS.items())]))
    station = mcinv.read_station(write(tmp_path, "station.toml", "dispersion.path = 'c.csv'"))
    assert_allclose(station.dispersion[0].sigma, 0.02)


def test_the_warning_of_an_unused_column_names_the_key(tmp_path):
    write(tmp_path, "c.csv", "period,velocity,spread\n10,3.3,0.02\n20,3.5,0.02")
    assert "to use it, set columns" in checked(tmp_path, "dispersion.path = 'c.csv'")[1]


def test_init_knows_the_names_of_noisepy_and_bayhunter(tmp_path):
    names = {
        "A_B_group_TT.csv": "love_group",
        "x_rdispph.dat": "rayleigh_phase",
        "x_rdispgr.dat": "rayleigh_group",
        "x_ldispph.dat": "love_phase",
    }
    for i, name in enumerate(names):
        write(tmp_path, name, f"10 3.{i}\n20 3.9")
    curves = mcinv.read_station(mcinv.init_station(tmp_path)).dispersion
    assert [c.name for c in sorted(curves, key=lambda c: c.value[0])] == list(names.values())


def seispy(folder, model, phase, sense=1, unit=1, begin=None):
    time, gauss = np.arange(-600, 1000) * 0.05, 1.0 if phase == "S" else 2.5
    for i, p in enumerate(np.linspace(*(0.095, 0.115) if phase == "S" else (0.045, 0.075), 5)):
        angle = np.degrees(np.arcsin(3.36 * p)) * (phase == "S")
        data = sense * receiver_function(
            model, sense * time, p, gauss, phase=phase, incidence=angle
        )
        header = {"kuser0": "Ray Para", "user0": p * unit, "user1": gauss, "ka": phase}
        SACTrace(
            data=np.float32(data * gauss / np.sqrt(np.pi)),
            delta=0.05,
            b=time[0] if begin is None else begin,
            kcmpnm="L" if phase == "S" else "R",
            **header,
        ).write(str(folder / f"{i}.sac"))
    return checked(folder, "receiver_functions.path = '*.sac'")


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(
    "layers", [[[22, 6.2, 1.7]], [[58, 6.4, 1.8]], [[2, 2.8, 2.2], [35, 6.3, 1.75]]]
)
def test_s_receiver_functions_that_were_never_reversed_are_named(layers, sense, tmp_path):
    model = layered(*layers, [0, 8.1, 1.8])
    assert ("time and sign" in seispy(tmp_path, model, "S", sense)[1]) == (sense < 0)
    time = np.arange(-30, 30, 0.2)
    data = sense * receiver_function(model, sense * time, 0.11, 1, phase="S", incidence=22)
    np.savetxt(tmp_path / "s.txt", np.column_stack([time, data]))
    keys = "path = 's.txt'\nphase = 'S'\nincidence = 22\ngauss = 1\nslowness = 0.11"
    assert ("time and sign" in checked(tmp_path, f"[rf_waveform]\n{keys}")[1]) == (sense < 0)


def test_a_labelled_slowness_may_be_in_degrees(tmp_path):
    assert (
        "in s/deg; L/Q of S; a = 1; slowness 0.095 to 0.115"
        in seispy(tmp_path, CRUST, "S", unit=111.195)[1]
    )


def test_a_wrong_time_origin_is_named(tmp_path):
    status, message = seispy(tmp_path, CRUST, "P", begin=-18.0)
    assert (status, "a pulse like it at 12.0 s; correct the time origin" in message) == (2, True)


@pytest.mark.parametrize(
    ("form", "channel", "shift", "said"),
    [
        ("SAC", "ZZ", 0, "clearest trough, at 9.70 s"),
        ("MSEED", "BHZ", 0, "clearest trough, at 9.70 s"),
        ("SAC", "EZ", 0, "its channel is EZ, so it is a cross-correlation"),
        ("SAC", "Z", 3, "its two sides differ, so it is a cross-correlation"),
    ],
)
def test_two_sided_correlations(form, channel, shift, said, tmp_path):
    lag = np.arange(-800, 801) * 0.05
    offsets = np.abs(lag - shift) - np.array([[0], [9.7]])
    data = np.float32([1, -0.1] @ (np.cos(4 * offsets) * np.exp(-(offsets**2))))
    if form == "SAC":
        SACTrace(data=data, delta=0.05, b=-40.0 * bool(shift), kcmpnm=channel).write(
            str(tmp_path / "a")
        )
    else:
        obspy.Trace(data, {"delta": 0.05, "channel": channel}).write(str(tmp_path / "a"), form)
    assert said in checked(tmp_path, "autocorrelation = { path = 'a', slowness = 0 }")[1]


def test_sac_records_with_a_dotted_station_no_origin_and_a_buried_sensor(tmp_path):
    earthquakes(tmp_path, CRUST, 3)
    rows = [row.split(",") for row in (tmp_path / "events.csv").read_text().split()[1:]]
    for i, (time, lat, lon, depth) in enumerate(rows):
        for trace in obspy.read(tmp_path / f"raw/{i:02d}.mseed"):
            sac = SACTrace.from_obspy_trace(trace)
            sac.reftime, sac.knetwk, sac.kstnm, sac.t0 = (
                obspy.UTCDateTime(time),
                None,
                "N.ABCH",
                500,
            )
            sac.evla, sac.evlo, sac.evdp = float(lat), float(lon), float(depth)
            sac.stla, sac.stlo, sac.stdp = 0, 0, 800
            sac.write(str(tmp_path / f"{i}.{trace.stats.channel}.sac"))
    result = mcinv.compute_receiver_functions(tmp_path / "*.sac", tmp_path / "out", jobs=1)
    assert result.accepted == [(START + 86400 * i).strftime("%Y%m%dT%H%M%S") for i in range(3)]
    assert "picked" not in repr(result)
    assert "depth of 800 m" in repr(result)
    assert mcinv.read_station(result.station_file).name == "N.ABCH"


def test_the_real_maps_of_china_need_no_columns():
    (found,) = read_maps(shared("data/nodal/maps/group/10.dat"), Remarks())
    assert (found.curve, found.period, found.values.shape[1]) == (("rayleigh", "group", 0), 10, 2)
