"""Noisy observations of a known model, in memory."""

import numpy as np

from mcinv.data.observations import DispersionCurve, EventReceiverFunctions, Station
from mcinv.forward import LayeredModel, dispersion, receiver_function
from mcinv.forward.model import FloatArray
from mcinv.forward.surface_waves import Kind, Wave
from mcinv.priors import named_prior

PERIODS = np.array([*range(8, 33, 2), 36, 40, 45, 50, 60, 70, 80], dtype=float)
RF_TIMES = np.arange(-200, 1001) * 0.05
GAUSS = 2.5
_EVENT_NOISE = 0.035  # rms of one receiver function, as at good permanent stations


def demo_model() -> LayeredModel:
    """34 km of crust under 1 km of sediment. Vp/Vs rises with depth, which the prior cannot match."""
    values = [1.0, 1.7, 2.4, 35.0, 3.35, 3.5, 3.62, 3.72, 3.82, 1.76, 4.42, 4.46, 4.4, 4.38, 4.45]
    model = named_prior("wu2024").models(values)[0]
    crust = slice(model.basement, model.moho)
    model.vp[crust] = model.vs[crust] * np.linspace(1.73, 1.79, model.vs[crust].size)
    return model


def band_limited_noise(
    shape: tuple[int, int], step: float, gauss: float, rng: np.random.Generator
) -> FloatArray:
    """Of unit rms: through the Gaussian filter, with a microseism peak and nothing at long periods."""
    frequency = np.fft.rfftfreq(shape[1], step)
    spectrum = np.exp(-((np.pi * frequency / gauss) ** 2)) * frequency / np.hypot(frequency, 0.04)
    spectrum *= 1 + 0.7 * np.exp(-0.5 * ((frequency - 0.2) / 0.08) ** 2)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(shape)) * spectrum, shape[1])
    return noise / noise.std()


def event_geometry(count: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Slownesses, and back-azimuths that cluster as the world's earthquakes do."""
    zones = rng.choice([140.0, 235.0, 315.0, 30.0], count, p=[0.3, 0.25, 0.35, 0.1])
    return np.sort(rng.uniform(0.042, 0.078, count)), (zones + rng.normal(0, 18, count)) % 360


def noisy_curve(
    model: LayeredModel,
    wave: Wave,
    kind: Kind,
    periods: FloatArray,
    sigma: float,
    noise: float,
    rng: np.random.Generator,
    mode: int = 0,
) -> DispersionCurve:
    values = dispersion(model, periods, wave, kind, mode) + noise * sigma * rng.standard_normal(
        periods.size
    )
    exists = np.isfinite(values)
    return DispersionCurve(
        periods[exists],
        values[exists],
        np.full(exists.sum(), sigma * (noise or 1)),
        wave,
        kind,
        mode,
    )


def simulate(
    model: LayeredModel, seed: int = 0, events: int = 30, noise: float = 1.0, name: str = "SYNTH"
) -> Station:
    """Rayleigh phase and group velocities and receiver functions. ``noise`` scales all errors."""
    rng = np.random.default_rng(seed)
    curves = (
        noisy_curve(model, "rayleigh", "phase", PERIODS, 0.015, noise, rng),
        noisy_curve(model, "rayleigh", "group", PERIODS[:14], 0.025, noise, rng),
    )
    slowness, back_azimuth = event_geometry(events, rng)
    traces = receiver_function(model, RF_TIMES, slowness, GAUSS)
    levels = noise * _EVENT_NOISE * rng.lognormal(0, 0.25, (events, 1))
    traces += levels * band_limited_noise((events, RF_TIMES.size), 0.05, GAUSS, rng)
    band = EventReceiverFunctions(RF_TIMES, traces, slowness, back_azimuth, GAUSS)
    return Station(name, dispersion=curves, receiver_functions=(band,))
