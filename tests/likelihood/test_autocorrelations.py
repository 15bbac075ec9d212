import numpy as np
import pytest
from seismograms import earthquakes
from support import CRUST, shared, write

import mcinv
from mcinv.data.filters import finished
from mcinv.data.observations import Filtering
from mcinv.forward import LayeredModel
from mcinv.likelihood.reflections import Reflection
from mcinv.numerics.phase import phase_shifted
from mcinv.simulation.stations import LAGS, demo_model, noise_stacks

PMP, DEPTHS = 60 / 6.2, np.arange(15, 60, 0.02)


def wavelet(lag, cycles=0.7, period=1.6):
    x = (LAGS - lag) / period
    return -np.cos(2 * np.pi * x) * np.exp(-((x / cycles) ** 2))


def noise(seed):
    values = finished(np.random.default_rng(seed).standard_normal(2002), 0.05, Filtering())[:1001]
    return values / values.std()


def station(folder, trace, keys="", more=""):
    np.savetxt(folder / "zz.txt", np.column_stack([LAGS, trace]))
    text = f"[[autocorrelation]]\npath = 'zz.txt'\ncomponent = 'Z'\n{keys}\n{more}"
    return mcinv.read_station(write(folder, "station.toml", text))


def log_likelihoods(found):
    models = CRUST.batch[np.zeros(DEPTHS.size, int)]
    models.thickness[:, 0] = DEPTHS
    return Reflection(found.autocorrelations[0], mcinv.ErrorModel()).log_likelihood(models)


def best_time(found):
    return 2 * DEPTHS[log_likelihoods(found).argmax()] / 6.2


@pytest.mark.parametrize(
    ("trace", "keys"),
    [
        (wavelet(PMP), "slowness = 0.0"),
        (wavelet(60 * np.sqrt(6.2**-2 - 0.07**2)), "slowness = 0.07"),
        (-wavelet(PMP), "polarity = 'flipped'"),
        (phase_shifted(wavelet(PMP), -90), "phase_shift = 90"),
        (wavelet(PMP) + 3 * wavelet(6), "mute = 8"),
    ],
)
def test_the_energy_respects_slowness_polarity_phase_and_mute(tmp_path, trace, keys):
    assert best_time(station(tmp_path, trace + 0.03 * noise(0), keys)) == pytest.approx(
        PMP, abs=0.04
    )


def test_a_trace_with_no_reflection_does_not_narrow_the_posterior(tmp_path):
    stations = [station(tmp_path, noise(seed)) for seed in range(60)]
    heights = np.array(
        [Reflection(found.autocorrelations[0], mcinv.ErrorModel()).height for found in stations]
    )
    assert np.mean(heights > 3.5) <= 0.1
    odds = np.exp([log_likelihoods(found) for found in stations])
    odds /= odds.mean(axis=1, keepdims=True)
    spreads = [np.sqrt(np.cov(DEPTHS, aweights=weights)) for weights in odds]
    assert np.quantile(spreads, 0.1) > 0.8 * DEPTHS.std()


def test_a_weak_trough_counts_and_the_side_lobe_of_a_peak_does_not(tmp_path):
    quiet = noise(0) * (np.abs(LAGS - PMP) > 3)
    weak, peak = (log_likelihoods(station(tmp_path, quiet + k * wavelet(PMP))) for k in (2.5, -9))
    near = np.abs(DEPTHS - 30) < 4
    assert DEPTHS[near][weak[near].argmax()] == pytest.approx(30, abs=0.2)
    assert np.ptp(weak[near]) > 1
    assert peak[near].max() < np.median(peak) + 0.2


def test_neighbouring_cycles_are_rival_families(tmp_path):
    fixed = (
        "[prior]\nname = 'wu2024'\nsediment_thickness = 0\n[[constraint]]\nquantity = "
        "'crust_vp'\nmean = 6.2\nsd = 0.02"
    )
    result = mcinv.invert(
        station(tmp_path, 0.1 * noise(1) - wavelet(12.8, 1.6), more=fixed), jobs=1
    )
    depths = sorted(family["parameters"]["moho_depth"]["mean"] for family in result.families[:2])
    assert depths == pytest.approx([12 * 3.1, 13.6 * 3.1], abs=0.5)
    assert not result.reliable


def test_sediment_does_not_bias_the_reflection_times():
    model, shifts = demo_model(), np.linspace(-2, 2, 401)
    models = model.batch[np.zeros(shifts.size, int)]
    models.thickness[:, model.moho - 1] += shifts
    for traces in noise_stacks(model, 0.1, np.random.default_rng(0)):
        assert (
            abs(shifts[Reflection(traces, mcinv.ErrorModel()).heights(models).real.argmax()]) < 0.12
        )


@pytest.mark.slow
def test_waveforms_from_raw_records_give_back_the_ice_and_the_moho(tmp_path):
    ice = LayeredModel([2.5, 33, 0], [3.87, 6.3, 8.05], [1.95, 3.6, 4.5], [0.92, 2.8, 3.35])
    mcinv.autocorrelate_coda(
        tmp_path / "raw",
        tmp_path,
        preset="delph",
        fit="waveform",
        mute=1.0,
        **earthquakes(tmp_path, ice, 40),
    )
    result = mcinv.invert(tmp_path / "station.toml", "ice", max_steps=300)
    assert np.median(result["ice_thickness"]) == pytest.approx(2.5, abs=0.1)
    assert np.median(result["moho_depth"]) == pytest.approx(35.5, abs=2)
    assert not any("no Moho at all" in warning for warning in result.warnings)


@pytest.mark.slow
def test_st01_gives_its_ice(tmp_path):
    station = mcinv.read_station(
        mcinv.autocorrelate_coda(shared("data/st01"), tmp_path).station_file
    )
    result = mcinv.invert(station, max_steps=100)
    assert np.median(result["ice_thickness"]) == pytest.approx(2.9, abs=0.25)
    assert any("no Moho at all" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("fit = 'waveform'", "needs their band"),
        ("band = [2, 1]", "low, high"),
        ("slowness = 6.6", "slowness"),
        ("polarity = 'up'", "unknown polarity"),
    ],
)
def test_bad_tables_are_refused(tmp_path, keys, message):
    with pytest.raises(mcinv.InputError, match=message):
        station(tmp_path, noise(0), keys)


def test_every_table_that_synth_writes_can_be_fitted(tmp_path):
    path = mcinv.synthesize(demo_model(), tmp_path)
    lines = path.read_text().splitlines()
    path.write_text(
        "\n".join(
            line[2:] if line[2:3] == "[" or (" = " in line and line[0] == "#") else line
            for line in lines
        )
    )
    terms, rng = mcinv.log_posterior(path).terms, np.random.default_rng(0)
    fits = [fit for term in terms for fit in term.fits(demo_model().batch, rng)]
    assert len(fits) == 15
    for fit in fits:  # the truth misses each by about its stated errors
        assert np.sqrt(np.mean(((fit.observed - fit.predicted) / fit.sigma) ** 2)) < 2, fit.name
