import re

import earths
import numpy as np
import pytest
from numpy.testing import assert_allclose
from obspy.io.sac import SACTrace
from support import CRUST, shared, write

import mcinv
from mcinv import InputError
from mcinv.formats.traces.conventions import first_arrival
from mcinv.forward import receiver_function
from mcinv.priors import named_prior

DISTANCES = [35, 50, 65, 80, 88]
AREA = 2.5 / np.sqrt(np.pi)
POINTS = named_prior("continental").draw(6)
# For each program: its headers for a slowness, the time of direct P, and its scale.
WRITERS = {
    "cps": (lambda p: {"kuser0": "Rftn", "user0": 2.5, "user4": p, "a": 465.0}, 0, AREA),
    "ears": (
        lambda p: {"kuser2": "rayparam", "user0": 90.0, "user1": 2.5, "user2": p, "a": 400.0},
        400,
        AREA,
    ),
    "seispy": (lambda p: {"kuser0": "Ray Para", "user0": p, "user1": 2.5}, 0, AREA),
    "hk area": (lambda p: {"user0": p, "user1": 2.5}, 0, AREA),
    "hk peak": (lambda p: {"user0": p, "user1": 2.5}, 0, 1),
    "iterdecon": (lambda p: {"user0": 2.5}, 0, AREA),
    "rf": (lambda p: {"kuser0": "rf", "user0": 22.0, "user1": p * 111.19493, "a": 10.0}, 10, 1),
    "funclab": (lambda p: {"user0": 2.5, "user1": p * 6371, "user9": 90.0}, 0, AREA),
    "geoinverse": (lambda p: {"user0": 2.5, "user1": 58.8, "user3": p * 6371, "a": 30.0}, 30, 1),
}


def events(
    folder,
    writer="cps",
    steps=(0.05,) * 5,
    ends=(50,) * 5,
    order="little",
    change=None,
    keys="",
    changed=1,
):
    """A station file for five events. ``change`` edits the first ``changed`` SAC traces."""
    headers, onset, scale = WRITERS[writer]
    folder.mkdir(exist_ok=True)
    for i, (distance, step, end) in enumerate(zip(DISTANCES, steps, ends, strict=True)):
        p, time = first_arrival(distance, 33.0)[1], np.arange(-10, end, step)
        data = scale * (
            receiver_function(CRUST, time, p)
            + 0.02 * np.sin(i + (2 + i / 3) * time) * (time > 0) * np.tanh(time / 2) ** 2
        )
        site = {"kstnm": "AAA", "gcarc": distance, "evdp": 33.0, "baz": 70.0 * i}
        trace = SACTrace(data=data.astype("f4"), delta=step, b=onset - 10, **site, **headers(p))
        if change and i < changed:
            change(trace)
        trace.write(str(folder / f"e{i}.sac"), byteorder=order)
    return write(folder, "station.toml", f"[receiver_functions]\npath = '*.sac'\n{keys}")


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return mcinv.log_posterior(events(tmp_path_factory.mktemp("cps")))(POINTS)


@pytest.mark.parametrize("writer", WRITERS)
def test_every_convention_gives_the_same_posterior(tmp_path, writer, expected):
    assert_allclose(
        mcinv.log_posterior(events(tmp_path, writer, order="big"))(POINTS), expected, atol=0.05
    )


def test_mixed_rates_and_lengths_give_the_same_posterior(tmp_path, expected):
    path = events(tmp_path, steps=(0.01, 0.025, 0.05, 0.1, 0.125), ends=(50, 55, 60, 100, 200))
    assert_allclose(mcinv.log_posterior(path)(POINTS), expected, atol=0.1)


def setter(**values):
    return lambda trace: [
        setattr(trace, key, v(trace) if callable(v) else v) for key, v in values.items()
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (setter(kcmpnm="BHL"), "S receiver functions"),
        (setter(user4=0.11), "S receiver functions"),
        (setter(data=lambda t: np.append(t.data, np.float32("nan"))), "NaN"),
        (setter(user4=64.0), "user4 = 64"),
        (setter(kuser0="x", user1=400.0), "fit both cps and funclab"),
    ],
)
def test_wrong_files_are_refused_by_name(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"e0\.sac.*{message}"):
        mcinv.read_station(events(tmp_path, change=change, changed=5))


@pytest.mark.parametrize(
    ("change", "message"),
    [(setter(user0=1.0), "Gaussian width is 1"), (setter(kstnm="BBB"), "station BBB")],
)
def test_a_mixture_is_refused_by_name(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"e0\.sac.*{message}"):
        mcinv.read_station(events(tmp_path, change=change, changed=2))


@pytest.mark.parametrize(
    ("change", "message", "left"),
    [
        (setter(kcmpnm="BHQ"), "Q/L", 4),
        (setter(user0=1.0), "Gaussian width is 1", 4),
        (setter(kstnm="BBB"), "station BBB", 4),
        (setter(data=lambda t: np.append(t.data, np.float32("nan"))), "NaN", 4),
        (setter(user4=-78649992.0), "user4 = -7", 4),
        (setter(user5=55.0), "fit their records to under 80%", 4),
        (setter(data=lambda t: t.data + np.roll(t.data, -120) * 0.7), "energy before P", 4),
        (setter(data=lambda t: t.data - 3 * np.roll(t.data, 130)), "correlate with the stack", 4),
        (setter(kcmpnm="BHT"), "transverse", 4),
        (setter(data=lambda t: -t.data), "polarity", 4),
        (setter(data=lambda t: 0 * t.data), "zeros", 4),
        (setter(data=lambda t: 100 * t.data), "times as large", 4),
        (setter(data=lambda t: t.data[:300]), "ending under", 4),
        (setter(data=lambda t: t.data[:500]), "too short for some Moho multiples", 5),
    ],
)
def test_an_odd_trace_is_named(tmp_path, change, message, left):
    station = mcinv.check(events(tmp_path, change=change))
    assert len(station.receiver_functions[0]) == left
    assert any(message in warning and "e0.sac" in warning for warning in station.warnings)


@pytest.mark.parametrize(
    ("size", "message"), [(0, "empty"), (300, "cut short"), (1000, "cut short")]
)
def test_a_damaged_file_is_left_out_by_name(tmp_path, size, message):
    path = events(tmp_path)
    (tmp_path / "e2.sac").write_bytes((tmp_path / "e2.sac").read_bytes()[:size])
    station = mcinv.read_station(path)
    assert len(station.receiver_functions[0]) == 4
    assert re.search(rf"e2\.sac.*{message}", station.warnings[0])


def waveform(folder, step=0.025, edit=lambda time, trace: trace, keys=""):
    time = np.arange(0, 12, step)
    np.savetxt(
        folder / "w.txt", np.c_[time, edit(time, receiver_function(CRUST, time)), 0.01 + 0 * time]
    )
    return write(folder, "station.toml", f"[rf_waveform]\npath = 'w.txt'\n{keys}")


def test_a_waveform_gives_the_same_posterior_at_any_rate_and_scale(tmp_path):
    fine = mcinv.log_posterior(waveform(tmp_path))(POINTS)
    assert_allclose(mcinv.log_posterior(waveform(tmp_path, 0.125))(POINTS), fine, atol=0.05)
    area = mcinv.read_station(
        waveform(tmp_path, edit=lambda _, x: AREA * x, keys="amplitude = 'area'")
    )
    assert area.waveform.amplitude[0] == pytest.approx(np.tan(2 * np.arcsin(0.06 * CRUST.vs[0])))


@pytest.mark.parametrize(
    ("edit", "message"), [(lambda t, x: -x, "polarity"), (lambda t, x: x * (t > 2), "Q/L")]
)
def test_a_waveform_that_is_not_r_over_z_is_refused(tmp_path, edit, message):
    with pytest.raises(InputError, match=rf"w\.txt.*{message}"):
        mcinv.read_station(waveform(tmp_path, edit=edit))


@pytest.mark.parametrize(
    ("pattern", "count", "gauss"),
    [("geoinverse/*.sac", 1, 2.5), ("oplo/high*", 9, 7.15), ("q20a/rf", 31, 2.5)],
)
def test_real_formats(tmp_path, pattern, count, gauss):
    path = write(tmp_path, "s.toml", f"[receiver_functions]\npath = '{shared('data') / pattern}'")
    (band,) = mcinv.read_station(path).receiver_functions
    assert (len(band), band.gauss) == (count, pytest.approx(gauss, abs=0.01))


@pytest.mark.parametrize(
    ("keys", "kept"),
    [
        ("distance = [45, 85]", [70, 140, 210]),
        ("back_azimuth = [270, 80]", [0, 70, 280]),
        ("dates = [2015-02-01, 2015-03-02]", [70, 140]),
        ("min_fit = 92", [140, 210, 280]),
        ("exclude = ['e1.sac', 'e[34]*']", [0, 140]),
    ],
)
def test_the_station_file_selects(tmp_path, keys, kept):
    def stamp(trace):
        trace.nzyear, trace.nzjday, trace.user5 = (
            2015,
            1 + 3 * int(trace.baz) // 7 + (trace.baz == 70),
            90 + trace.baz / 70,
        )

    station = mcinv.read_station(events(tmp_path, change=stamp, changed=5, keys=keys))
    assert station.receiver_functions[0].back_azimuth.tolist() == kept
    assert not station.warnings or "min_fit" in keys


def test_a_stated_width_is_held_against_the_pulse(tmp_path):
    wrong = mcinv.read_station(events(tmp_path, "rf", keys="gauss = 0.56"))
    assert re.search(r"gauss is 0\.56, but the pulse.* a = 2\.5", wrong.warnings[0])
    assert not mcinv.hk_stack(wrong, resamples=50).reliable
    assert "gauss is 1" in " ".join(
        mcinv.read_station(waveform(tmp_path, keys="gauss = 1.0")).warnings
    )
    keys = "convention = 'hk'\ngauss = 2.5\namplitude = 'peak'"
    right = mcinv.read_station(
        events(tmp_path, "hk peak", change=setter(user1=None), changed=5, keys=keys)
    )
    assert (len(right.receiver_functions[0]), right.warnings) == (5, ())


def test_a_list_in_the_folder_is_left_out(tmp_path):
    events(tmp_path / "rf")
    station = mcinv.read_station(write(tmp_path, "s.toml", "receiver_functions.path = 'rf'"))
    assert len(station.receiver_functions[0]) == 5
    assert "station.toml: not a SAC, HDF5 or Q file; it is text" in station.warnings[0]


def test_junk_is_left_out_and_equally_noisy_traces_are_not(tmp_path):
    rng, slowness = np.random.default_rng(3), np.linspace(0.045, 0.075, 30)
    clean = receiver_function(CRUST, earths.TIME, slowness)
    for level, bad in (0.035, 6), (0.1, 0):
        traces = clean + level * earths.noise(rng, 30)
        traces[:bad] = earths.junk(rng, 6)[:bad]
        earths.write_events(tmp_path, traces[:, None], slowness, np.arange(30.0))
        station = mcinv.read_station(write(tmp_path, "s.toml", "receiver_functions.path = 'rf'"))
        kept = station.receiver_functions[0].back_azimuth
        assert kept.min() >= bad and kept.size >= (24 if bad else 27)


@pytest.mark.parametrize(
    "name", ["8G_EC01", "8G_EC07", "8G_EC13", "8G_EC16", "8G_EC18", "EC_CHSH", "EC_GGPC", "EC_VCES"]
)
def test_an_unculled_archive_is_read_and_called_poor(tmp_path, name):
    pattern = shared("data/ecuador") / f"*/{name}_5.0.i.eqr"
    station = mcinv.check(write(tmp_path, "s.toml", f"receiver_functions.path = '{pattern}'"))
    assert "largely noise" in repr(station)
    assert "user1 = -78649990" in repr(station)
    assert f"kept {len(station.receiver_functions[0])} of" in repr(station)


@pytest.mark.parametrize("phase", ["P", "S"])
def test_travel_times_are_taups(phase):
    from obspy.taup import TauPyModel

    earth, rng = TauPyModel("ak135"), np.random.default_rng(0)
    for distance, depth in [(120, 10), (60, 0), *rng.uniform((25, 0), (96, 650), (25, 2))]:
        theirs = earth.get_travel_times(depth, distance, [phase], ray_param_tol=1e-6)
        ours = first_arrival(distance, depth, phase)
        assert bool(ours) == bool(theirs)
        if ours:
            assert ours[0] == pytest.approx(theirs[0].time, abs=0.005)
            assert ours[1] == pytest.approx(theirs[0].ray_param / 6371, abs=5e-5)
