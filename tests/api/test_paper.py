"""What a user needs for a paper."""

import re
from dataclasses import replace

import disba
import numpy as np
import pandas
import pytest
from support import CRUST, SMALL, run_here

import mcinv
from mcinv.forward import LayeredModel, sensitivity
from mcinv.posterior.text import without_folders
from mcinv.simulation.stations import simulate


@pytest.mark.parametrize(
    ("wave", "parameter"), [("rayleigh", "vs"), ("rayleigh", "vp"), ("love", "vs")]
)
def test_kernels_are_those_of_disba(wave, parameter):
    vs = np.append(np.linspace(3.2, 3.9, 8), np.full(8, 4.5))
    layers = np.append(np.full(15, 5.0), 0), 1.75 * vs, vs, 0.77 + 0.56 * vs
    ours = sensitivity(LayeredModel(*layers), [10, 30], wave, parameter=parameter, spherical=False)
    # disba differences on one side, so its steps up and down are averaged.
    solvers = [disba.PhaseSensitivity(*layers, dp=step) for step in (0.025, -0.025)]
    for period, kernel in zip((10, 30), ours, strict=True):
        theirs = np.mean(
            [s(period, 0, wave, f"velocity_{parameter[1]}").kernel for s in solvers], axis=0
        )
        assert np.abs(kernel - theirs).max() < 0.01 * theirs.max()


def test_replicates_hold_the_data_and_the_clean_predictions_do_not(demo):
    data = demo[1].to_arviz()
    held = {}
    for name in "hk_energy", "hk_energy_clean":
        low, high = np.quantile(data.posterior_predictive[name], [0.05, 0.95], axis=(0, 1))
        held[name] = np.mean(
            (low < data.observed_data["hk_energy"]) & (data.observed_data["hk_energy"] < high)
        )
    assert held["hk_energy"] > 0.85 and held["hk_energy_clean"] < 0.7


def test_tables_and_methods_come_with_the_report(demo):
    folder, posterior, _ = demo
    profile = pandas.read_csv(folder / "profile.csv").set_index("depth_km")
    assert profile.loc[20, "vs_mean_km_s"] == pytest.approx(
        posterior.models().at("vs", [20]).mean(), abs=0.01
    )
    fits = pandas.read_csv(folder / "fits.csv")
    assert np.allclose(fits["residual"], fits["observed"] - fits["predicted_q50"], atol=1e-4)
    methods, references = (
        (folder / name).read_text("utf-8") for name in ("methods.md", "references.bib")
    )
    assert "Rayleigh group velocity (8 to" in methods and "`continental`" in methods
    assert set(re.findall(r"@(\w+)", methods)) == set(re.findall(r"@article\{(\w+)", references))
    assert set(fits["unit"]) == {"km/s", "1"} and set(fits["x_unit"]) == {"s"}
    assert str(folder) not in (folder / "report.html").read_text("utf-8")
    assert (
        without_folders("R/Z in /a/b/c.sac, C:\\a\\d.txt or rf/e.sac")
        == "R/Z in c.sac, d.txt or rf/e.sac"
    )


@pytest.mark.slow
def test_compare_without_and_vector_figures(tmp_path):
    station = replace(simulate(CRUST), prior=SMALL)
    found = mcinv.compare(station, without=["dispersion"], jobs=1, output=tmp_path, report=False)
    stored = [mcinv.read_posterior(tmp_path / name)._summary.fits for name in found.posteriors]
    assert set(stored[0]) - set(stored[1]) == {"rayleigh_phase", "rayleigh_group"}
    with pytest.raises(mcinv.InputError, match="uses no autocorrelation"):
        mcinv.compare(station, without="autocorrelation")
    found.posteriors["all"].save(tmp_path / "paper", figures="pdf")
    assert (tmp_path / "paper/figures/fits.pdf").read_bytes().startswith(b"%PDF")


def test_a_twin_has_the_stations_rays_and_noise_over_the_new_model(tmp_path):
    real = replace(simulate(CRUST, events=12, noise=2), prior=SMALL)
    deeper = replace(CRUST, thickness=[38, 0])
    twin = mcinv.read_station(mcinv.synthesize(deeper, tmp_path, like=real))
    ours, theirs = twin.receiver_functions[0], real.receiver_functions[0]
    assert ours.slowness == pytest.approx(theirs.slowness, abs=1e-5)
    assert ours.amplitude[:, ours.time < -2].std() == pytest.approx(
        theirs.amplitude[:, theirs.time < -2].std(), rel=0.1
    )
    assert twin.dispersion[0].period.tolist() == real.dispersion[0].period.tolist()
    assert mcinv.hk_stack(twin, vp=6.2).summary().loc["moho_depth", "mean"] == pytest.approx(
        38, abs=1.5
    )
    status, said = run_here(
        "synth", tmp_path / "true_model.txt", "--like", tmp_path, "--noise", 2, "-o", tmp_path / "b"
    )
    assert status == 2 and "so give none" in said


@pytest.mark.slow
def test_a_borehole_sensor_gives_no_false_sediment():
    station = simulate(CRUST, noise=0.5)
    events = station.receiver_functions[0]
    buried, surface = (
        mcinv.forward.receiver_function(CRUST, events.time, events.slowness, sensor_depth=depth)
        for depth in (1, 0)
    )
    events = replace(events, amplitude=events.amplitude + buried - surface)
    found = mcinv.invert(
        replace(station, receiver_functions=[events], sensor_depth_m=1000), max_steps=24, jobs=1
    )
    assert np.median(found["z2p5"]) < 0.1 and found["moho_depth"].mean() == pytest.approx(30, abs=1)
