import numpy as np
import odes
import pytest
from support import CRUST, reference_model, shared

from mcinv.data.observations import Filtering
from mcinv.forward import LayeredModel, dispersion, moho_times
from mcinv.forward.plane_wave import Frequencies, surface_spectra
from mcinv.simulation.coda import CodaSynthetics

SHELF = LayeredModel([0.3, 0.6, 0], [3.8, 1.45, 6.0], [1.9, 0, 3.5], [0.92, 1.03, 2.7])
GRID = Frequencies(2 * np.pi / 409.6, 4097)


def test_the_autocorrelation_of_one_layer_is_a_geometric_series():
    """Claerbout (1968): the n-th multiple of PmP has (-r)ⁿ of the value at zero lag."""
    model = LayeredModel([30, 0], [6.0, 8.0], [3.5, 4.5], [2.7, 3.3])
    correlation = np.fft.irfft(np.abs(surface_spectra(model, 0.0, GRID)[1][:, 0]) ** 2)
    r = (8 * 3.3 - 6 * 2.7) / (8 * 3.3 + 6 * 2.7)
    assert correlation[:801:200] / correlation[0] == pytest.approx((-r) ** np.arange(5))
    assert np.abs(correlation[1:200]).max() < 1e-9


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("slowness", [0.04, 0.075])
def test_processed_synthetics_have_the_moho_phases_at_their_times(slowness, quick):
    lags, times = np.arange(0, 21, 0.01), moho_times(CRUST, slowness)
    found = CodaSynthetics(Filtering(), lags, quick)(CRUST, slowness)
    assert lags[found["Z"][0, lags < 11].argmin()] == pytest.approx(times.pmp, abs=0.02)
    assert lags[lags > 15][found["R"][0, lags > 15].argmin()] == pytest.approx(times.sms, abs=0.03)
    assert lags[found["ZR"].argmax()] in (
        pytest.approx(times.ps, abs=0.04),
        pytest.approx(times.ppps, abs=0.04),
    )


def test_the_water_under_a_thin_shelf_rings_at_its_quarter_wave_periods():
    thin = LayeredModel([1e-5, 0.6, 0], SHELF.vp, SHELF.vs, SHELF.density)
    size, frequency = (
        np.abs(surface_spectra(thin, 0.06, GRID)[1][:, 0]),
        GRID.omega.real / 2 / np.pi,
    )
    peaks = frequency[1:-1][(size[1:-1] > size[:-2]) & (size[1:-1] > size[2:])]
    period = 4 * 0.6 * np.sqrt(1.45**-2 - 0.06**2)
    assert peaks[:3] == pytest.approx(np.array([1, 3, 5]) / period, abs=0.003)


def test_a_shelf_at_vertical_incidence_is_a_stack_of_acoustic_layers():
    omega, motion, stress = GRID.omega.real, 1, 0
    for h, v, rho in zip(SHELF.thickness[:2], SHELF.vp, SHELF.density, strict=False):
        cos, sin = np.cos(omega * h / v), np.sin(omega * h / v)
        motion, stress = (
            cos * motion + sin * stress / (rho * v),
            cos * stress - sin * rho * v * motion,
        )
    expected = 2 / np.hypot(motion, stress / (2.7 * 6.0))
    assert np.abs(surface_spectra(SHELF, 0.0, GRID)[1][:, 0]) == pytest.approx(expected, rel=1e-5)


def test_no_s_energy_comes_up_through_the_water():
    """So R/Z on the ice is the same whatever lies under the sea floor."""
    other = LayeredModel(
        [0.3, 0.6, 20, 0], [3.8, 1.45, 5.5, 8], [1.9, 0, 3, 4.5], [0.92, 1.03, 2.5, 3.3]
    )
    first, second = (np.divide(*surface_spectra(model, 0.06, GRID)) for model in (SHELF, other))
    assert first == pytest.approx(second, rel=1e-5, abs=1e-7)


def test_dispersion_takes_ice():
    ice = LayeredModel([3, 30, 0], [3.87, 6.2, 8], [1.95, 3.55, 4.5], [0.92, 2.75, 3.3])
    assert dispersion(ice, [3, 8, 30]) == pytest.approx(
        dispersion(ice, [3, 8, 30], backend="disba"), abs=1e-4
    )


@pytest.mark.parametrize(
    ("file", "incident", "slowness", "gauss"),
    [
        ("one-layer.s-wave", "S", 0.105, 1),
        ("standard.s-wave", "S", 0.105, 1),
        ("ocean.p-wave", "P", 0.06, 2.5),
    ],
)
def test_the_motion_matches_two_other_propagators(file, incident, slowness, gauss):
    time, *expected = np.loadtxt(shared(f"reference/{file}.txt")).T
    grid = Frequencies(0.006, int(8 * gauss / 0.006))
    weights = np.exp(1j * np.outer(time, grid.omega) - (grid.omega / (2 * gauss)) ** 2)
    weights[:, 0] /= 2
    spectra = surface_spectra(reference_model(file.split(".")[0]), slowness, grid, incident)
    motion = np.array([(weights @ spectrum[:, 0]).real for spectrum in spectra])
    direct = motion[int(incident == "P"), np.argmin(np.abs(time))]
    assert direct > 0
    assert motion / direct == pytest.approx(np.array(expected), abs=1e-5)


@pytest.mark.parametrize("slowness", [0.1, 0.124, 0.13, 0.17])
def test_an_s_wave_agrees_with_the_equations_of_motion_where_p_is_evanescent(slowness):
    model = LayeredModel(
        [30, 20, 15, 0], [6.2, 8.2, 7.6, 8], [3.5, 4.6, 4.2, 4.5], [2.7, 3.3, 3.3, 3.4]
    )
    radial, up = surface_spectra(model, slowness, grid := Frequencies(0.7, 5), "S")
    expected = [odes.s_wave_ratio(model, slowness, omega) for omega in grid.omega.real[1:]]
    assert (up / radial)[1:, 0] == pytest.approx(np.array(expected), rel=1e-6)
