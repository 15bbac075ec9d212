"""Noisy observations of a known model, in memory."""

from dataclasses import replace

import numpy as np

from mcinv.data.filters import finished, gaussian
from mcinv.data.observations import (
    Autocorrelations,
    DispersionCurve,
    EventReceiverFunctions,
    Filtering,
)
from mcinv.data.rotation import usual_incidence
from mcinv.data.station import Station
from mcinv.forward import LayeredModel, azimuthal_receiver_functions, dispersion, receiver_function
from mcinv.forward.model import FloatArray
from mcinv.forward.plane_wave import Incident
from mcinv.forward.surface_waves import Kind, Wave
from mcinv.priors import named_prior

from .coda import CodaSynthetics

PERIODS = np.array([*range(8, 33, 2), 36, 40, 45, 50, 60, 70, 80], dtype=float)
RF_TIMES = np.arange(-200, 1001) * 0.05
LAGS = np.arange(1001) * 0.05
GAUSS, S_GAUSS = 2.5, 1.0
_P_SLOWNESS, _S_SLOWNESS = (0.042, 0.078), (0.09, 0.12)  # s/km; S from 85° to 56°
_CODA_NOISE = 0.03
_STACK_NOISE = 0.002
_EVENT_NOISE, _S_NOISE = 0.035, 0.05  # rms of one receiver function, as at good permanent stations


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
    spectrum = gaussian(frequency, gauss) * frequency / np.hypot(frequency, 0.04)
    spectrum *= 1 + 0.7 * np.exp(-0.5 * ((frequency - 0.2) / 0.08) ** 2)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(shape)) * spectrum, shape[1])
    return noise / noise.std()


def event_geometry(count: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Slownesses, and back-azimuths that cluster as the world's earthquakes do."""
    zones = rng.choice([140.0, 235.0, 315.0, 30.0], count, p=[0.3, 0.25, 0.35, 0.1])
    return np.sort(rng.uniform(*_P_SLOWNESS, count)), (zones + rng.normal(0, 18, count)) % 360


def noisy_curve(
    model: LayeredModel,
    wave: Wave,
    kind: Kind,
    periods: FloatArray,
    sigma: float,
    noise: float,
    rng: np.random.Generator,
    mode: int = 0,
    reference: LayeredModel | None = None,
) -> DispersionCurve:
    values = dispersion(model, periods, wave, kind, mode, reference=reference)
    values += noise * sigma * rng.standard_normal(periods.size)
    exists = np.isfinite(values)
    return DispersionCurve(
        periods[exists],
        values[exists],
        np.full(exists.sum(), sigma * (noise or 1)),
        wave,
        kind,
        mode,
        reference,
    )


def noisy_amplification(
    model: LayeredModel, reference: LayeredModel, noise: float, rng: np.random.Generator
) -> DispersionCurve:
    return noisy_curve(model, "rayleigh", "amplification", PERIODS, 0.02, noise, rng, 0, reference)


def noisy_events(
    model: LayeredModel,
    count: int,
    noise: float,
    rng: np.random.Generator,
    phase: Incident = "P",
    rotation: str = "ZR",
) -> EventReceiverFunctions:
    """Those of P stay Q/L if asked, as they are in files."""
    slowness, back_azimuth = event_geometry(count, rng)
    gauss, level = (GAUSS, _EVENT_NOISE) if phase == "P" else (S_GAUSS, _S_NOISE)
    if phase == "S":
        slowness = np.interp(slowness, _P_SLOWNESS, _S_SLOWNESS)
    angles = usual_incidence(phase, slowness) * (rotation == "LQ")
    traces = receiver_function(
        model, RF_TIMES, slowness, gauss, phase=phase, incidence=angles, spherical=phase == "S"
    )
    levels = noise * level * rng.lognormal(0, 0.25, (count, 1))
    across = None
    if model.tilt and phase == "P":
        traces, across = azimuthal_receiver_functions(
            model, RF_TIMES, slowness, back_azimuth, gauss
        )
    for component in (traces,) if across is None else (traces, across):
        component += levels * band_limited_noise((count, RF_TIMES.size), 0.05, gauss, rng)
    return EventReceiverFunctions(
        RF_TIMES,
        traces,
        slowness,
        back_azimuth,
        gauss,
        across,
        phase=phase,
        incidence=angles if angles.any() else None,
    )


def _noisy_correlations(clean: FloatArray, level: float, rng: np.random.Generator) -> FloatArray:
    noise = finished(rng.standard_normal((len(clean), 2 * LAGS.size)), LAGS[1], Filtering())[
        :, : LAGS.size
    ]
    return clean + level * noise / noise.std()


def noise_stacks(
    model: LayeredModel, noise: float, rng: np.random.Generator
) -> tuple[Autocorrelations, ...]:
    """PmP and SmS as long stacks of noise show them, at vertical incidence."""
    # A vertical S wave obeys the equations of a vertical P wave with the other velocity.
    waves = {"Z": model} | (
        {"N": replace(model, vp=model.vs, vs=model.vs / 2)} if model.vs.all() else {}
    )
    return tuple(
        Autocorrelations(
            LAGS,
            _noisy_correlations(
                CodaSynthetics(Filtering(), LAGS)(wave, 0.0)["Z"], noise * _STACK_NOISE, rng
            ),
            np.zeros(1),
            np.full(1, np.nan),
            name,
            "noise",
            filtering=Filtering(),
        )
        for name, wave in waves.items()
    )


def coda_correlations(
    model: LayeredModel, events: int, noise: float, rng: np.random.Generator
) -> tuple[Autocorrelations, ...]:
    """ZZ, RR and ZR of single events, for a waveform fit."""
    slowness, back_azimuth = event_geometry(events, rng)
    return tuple(
        Autocorrelations(
            LAGS,
            _noisy_correlations(clean, noise * _CODA_NOISE, rng),
            slowness,
            back_azimuth,
            name,
            filtering=Filtering(),
            fit="waveform",
        )
        for name, clean in CodaSynthetics(Filtering(), LAGS)(model, slowness).items()
    )


def other_curves(
    model: LayeredModel, noise: float, rng: np.random.Generator
) -> tuple[DispersionCurve, ...]:
    """Love waves, H/V and the first overtone."""
    curves = (
        noisy_curve(model, "love", "phase", PERIODS[:16], 0.02, noise, rng),
        noisy_curve(model, "rayleigh", "ellipticity", PERIODS[:16], 0.03, noise, rng),
        noisy_curve(model, "rayleigh", "phase", PERIODS[:6] / 2, 0.03, noise, rng, mode=1),
    )
    return tuple(curve for curve in curves if curve.period.size > 1)


def simulate(
    model: LayeredModel,
    seed: int = 0,
    events: int = 30,
    noise: float = 1.0,
    name: str = "SYNTH",
    reflections: bool = False,
) -> Station:
    """Rayleigh phase and group velocities, receiver functions and, if asked, PmP and SmS.

    ``noise`` scales all errors.
    """
    rng = np.random.default_rng(seed)
    curves = (
        noisy_curve(model, "rayleigh", "phase", PERIODS, 0.015, noise, rng),
        noisy_curve(model, "rayleigh", "group", PERIODS[:14], 0.025, noise, rng),
    )
    band = noisy_events(model, events, noise, rng)
    stacks = noise_stacks(model, noise, rng) if reflections else ()
    return Station(name, dispersion=curves, receiver_functions=(band,), autocorrelations=stacks)
