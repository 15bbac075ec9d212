import json

import numpy as np
import pytest
import xarray
from seismograms import earthquakes
from support import CRUST, HALF_SPACE, events_of, layered, real_station, run, shared, write

import mcinv
from mcinv.data.observations import Autocorrelations
from mcinv.hk.clusters import best_solution, cluster
from mcinv.simulation.stations import coda_correlations, simulate

MANTLE = 0, 8.0, 1.765


def stack(model, method="classic", gauss=2.5, noise=0.0, correlations=(), **options):
    station = mcinv.Station(
        "SYN", receiver_functions=(events_of(model, gauss, noise),), autocorrelations=correlations
    )
    return mcinv.hk_stack(station, method, **options)


def best(result):
    return result.summary()["mean"]


def gradient(width):
    """Ogden's: the Moho is centred at 40 km."""
    steps = 6.5 + 1.5 * (np.arange(2 * width) + 0.5) / max(2 * width, 1)
    return layered((40 - width / 2, 6.5, 1.765), *((0.5, vp, 1.765) for vp in steps), MANTLE)


@pytest.mark.parametrize("phase_weighted", [False, True])
def test_classic_finds_a_layer(phase_weighted):
    result = stack(CRUST, noise=0.03, vp=6.2, phase_weighted=phase_weighted)
    assert best(result).tolist() == pytest.approx([30, 1.75], rel=0.01)
    assert result.reliable
    assert (
        0 < result.summary()["sd"]["moho_depth"] < result.summary()["contour"]["moho_depth"] < 1.5
    )


@pytest.mark.slow
def test_the_bootstrap_matches_the_scatter_over_noise():
    results = [
        mcinv.hk_stack(simulate(CRUST, seed, noise=2), vp=6.2, depth=(25, 35)).summary()
        for seed in range(30)
    ]
    depths, sds = np.transpose([table.loc["moho_depth", ["mean", "sd"]] for table in results])
    assert np.std(depths) == pytest.approx(np.median(sds), rel=0.4)


def test_noise_alone_or_a_moho_off_the_grid_is_not_reliable():
    assert not stack(HALF_SPACE, noise=0.03).reliable
    assert "edge" in stack(CRUST, depth=(30.8, 33), vpvs=(1.73, 1.77), vp=6.2).warnings[0]


@pytest.mark.parametrize("resonance", [None, True])
@pytest.mark.parametrize("sediment", [(2, 2.5, 2.5), (2, 2.1, 3.0), (2, 3.0, 2.0)])
def test_sequential_finds_a_moho_that_classic_misses(sediment, resonance):
    model = layered(sediment, (33, 6.3, 1.75), MANTLE)
    plain, found = (
        stack(model, noise=0.02),
        stack(model, "sequential", noise=0.02, resonance=resonance),
    )
    assert abs(best(plain)["moho_depth"] - 35) > 1
    assert not plain.reliable
    assert best(found)["moho_depth"] == pytest.approx(35, abs=1)
    assert best(found)["sediment_thickness"] == pytest.approx(2, abs=0.4)


def test_unfiltered_ringing_is_not_trusted():
    assert not stack(
        layered((2, 2.1, 3), (33, 6.3, 1.75), MANTLE), "sequential", resonance=False
    ).reliable


def test_the_quantiles_of_the_vp_stack_hold_the_truth_from_raw_records(tmp_path):
    options = earthquakes(tmp_path, CRUST, 40)
    mcinv.compute_receiver_functions(tmp_path / "raw", tmp_path, preset="delph", **options)
    mcinv.autocorrelate_coda(tmp_path / "raw", tmp_path, **options)
    result = mcinv.hk_stack(tmp_path / "station.toml", "vp")
    table = result.summary()
    assert all(table["q16"] < [30, 1.75, 6.2]) and all(table["q84"] > [30, 1.75, 6.2])


def test_delphs_synthetic_is_recovered_with_no_vp_assumed():
    correlations = coda_correlations(CRUST, 24, 0, np.random.default_rng(0))[:1]
    found = best(stack(CRUST, "vp", 2.8, correlations=correlations))
    assert found.tolist() == pytest.approx([30, 1.75, 6.2], rel=0.02)


def ricker(component, lag):
    time, rng = np.arange(801) * 0.05, np.random.default_rng(1)
    x = (np.pi * 0.6 * (time - lag - rng.normal(0, 0.03, (30, 1)))) ** 2
    return Autocorrelations(
        time, (2 * x - 1) * np.exp(-x), np.zeros(30), np.zeros(30), component, "noise"
    )


@pytest.mark.parametrize("method", ["vp", "vpvs"])
def test_hyb_is_recovered_with_no_vp_assumed(method):
    model = layered((31.5, 6.15, 6.15 / 3.55), MANTLE)
    correlations = ricker("Z", 10.24), ricker("N", 17.75), ricker("E", 17.75)
    options = {"resamples": 300} if method == "vpvs" else {}
    result = stack(model, method, noise=0.005, correlations=correlations, **options)
    assert best(result).tolist() == pytest.approx([31.5, 6.15 / 3.55, 6.15], rel=0.02)
    assert result.reliable


BASALT = layered((3, 5.8, 1.8), (3, 3.4, 1.9), (34, 6.5, 1.765), MANTLE)


@pytest.mark.parametrize("gauss", [2.5, 5])
@pytest.mark.parametrize(
    ("model", "reliable"),
    [
        (gradient(0), True),
        (gradient(5), True),
        (gradient(14), False),
        (gradient(20), False),
        (BASALT, False),
    ],
)
def test_ogdens_synthetics_get_his_verdicts(model, reliable, gauss):
    result = stack(model, "reliability", gauss, resamples=300)
    assert result.reliable == reliable == (result._summary.extras["criteria_passed"] >= 9)
    assert any("too little high frequency" in note for note in result.warnings) == (gauss < 4)
    if reliable:
        assert 37.1 < best(result)["moho_depth"] < 42.9
        assert 1.723 < best(result)["crust_vpvs"] < 1.807


def test_the_tightest_large_cluster_wins():
    rng = np.random.default_rng(0)
    groups = ((0.2, 0.04, 300), (0.7, 0.005, 100), (0.95, 0.0, 8))
    points = np.vstack([rng.normal(centre, sd, (count, 2)) for centre, sd, count in groups])
    labels = cluster(points)
    assert len({labels[0], labels[300], labels[400]}) == 3
    assert 300 <= best_solution(points, np.full(points.shape, 0.02), labels) < 400


@pytest.mark.parametrize(("name", "depth", "ratio"), [("snu", 29.6, 1.725), ("h55a", 38.4, 1.785)])
def test_published_stacks(tmp_path, name, depth, ratio):
    found = best(mcinv.hk_stack(real_station(name, tmp_path)))
    assert found["moho_depth"] == pytest.approx(depth, abs=0.5)
    assert found["crust_vpvs"] == pytest.approx(ratio, abs=0.02)


@pytest.mark.parametrize("band", ["high", "low"])
def test_oplo_is_not_called_reliable(tmp_path, band):
    text = f"[receiver_functions]\npath = '{shared(f'data/oplo/{band}-frequency.h5')}'"
    assert not mcinv.hk_stack(write(tmp_path, "station.toml", text)).reliable


def test_the_command_writes_its_results_and_spares_others(demo, tmp_path):
    station = demo[0] / "station/station.toml"
    assert not run(
        "hk", station, "-o", tmp_path, "--method", "reliability", "--resamples", 100
    ).returncode
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["criteria_passed"] == sum(c["passed"] for c in summary["criteria"])
    assert xarray.load_dataset(tmp_path / "stack.nc")["stack"].shape == (100, 100)
    assert (tmp_path / "report.html").read_text().count("<img") == 3
    assert run("hk", station, "-o", demo[0]).returncode == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "vp", "vp": 6}, "takes no vp"),
        ({"depth": (50, 20)}, "a low and a high"),
        ({"vp": 6300}, "from 3 to 9"),
        ({"method": "clasic"}, "did you mean"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(mcinv.InputError, match=message):
        stack(CRUST, **options)
