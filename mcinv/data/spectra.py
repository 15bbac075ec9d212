"""All of a station's earthquakes deconvolved together (Gurrola, Baker & Minster 1995).

The estimate of R/Z is Σ w·R·Z* over Σ w·Z·Z*, with weights w(f) from each record's noise. A sum that
is damped where the records hold no signal no longer turns a spike into a Gaussian. What it makes of
the vertical itself is the pulse through which a synthetic must pass.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mcinv.forward.model import FloatArray

from .filters import gaussian, ramp, running_mean
from .observations import EventReceiverFunctions, checked
from .pulses import PULSE_LENGTH, pulse_taper, tapered_pulse

PERIOD = 160.0  # s; the spectra are 1/PERIOD Hz apart, from zero
# Chosen. The sediment is fitted in a band of its own, which starts where the main one has faded to a tenth.
HIGH_BAND_GAUSS = 2.4  # its a, over the main band's a
HIGH_BAND_ABOVE = 0.48  # its lowest frequency in Hz, over the main band's a
# Chosen. A band keeps half its amplitude where its weight is this share of the best band's.
_DAMPING = 0.15
_SMOOTHING = 0.04  # Hz to each side
_SLIGHTEST = 0.02  # of the mean weight; a record with less adds nothing but cost
# Chosen: degrees of freedom of the prior that a record is as noisy as its spectrum says. Its residual has 20.
_FREEDOM = 4.0


@dataclass(frozen=True, eq=False)
class Spectra:
    """Each record's weighted cross-spectra with its own P wave, as ``[event, frequency]``.

    ``vertical`` has had the noise's share taken out. The weights make its real
    part one over the spectral density of the error in that event's R/Z.
    """

    names: np.ndarray
    slowness: FloatArray
    back_azimuth: FloatArray
    distance: FloatArray
    dates: FloatArray
    radial: np.ndarray
    transverse: np.ndarray
    vertical: np.ndarray

    def subset(self, chosen: np.ndarray) -> Self:
        return replace(self, **{name: values[chosen] for name, values in vars(self).items()})


def _traces(spectra: np.ndarray, time: FloatArray) -> FloatArray:
    """At these times, which are whole multiples of their step."""
    size = round(PERIOD / (step := time[1] - time[0]))
    return np.fft.irfft(spectra, size)[..., np.round(time / step).astype(int)] / step


def inverse_filter(total: np.ndarray, gauss: float, above: float = 0.0) -> np.ndarray:
    """The filter that turns the summed vertical into a short pulse, with no shift of phase."""
    frequency = np.arange(total.size) / PERIOD
    level = np.maximum(running_mean(total.real, _SMOOTHING * PERIOD), 0) + 1e-300
    damping = _DAMPING * np.max(level * gaussian(frequency, gauss))
    wanted = level / (level + damping) * gaussian(frequency, gauss) * np.sqrt(np.pi) / gauss
    wanted *= ramp(frequency, above, 1.4 * above) if above else 1
    return wanted * total.conj() / np.maximum(np.abs(total), 0.5 * level + 0.1 * damping) ** 2


def _without_tails(estimate: np.ndarray, pulse: np.ndarray) -> np.ndarray:
    """The spectrum as it would be with the short pulse that a synthetic gets.

    Holes in the summed vertical give the true pulse long tails. Those of direct P and of the sediment's
    phases are about as large as the noise among the multiples, and are taken away.
    """
    lag = np.abs(np.fft.fftfreq(2 * (pulse.size - 1))) * PERIOD
    short = np.fft.rfft(np.fft.irfft(pulse) * pulse_taper(lag))
    power, window = np.abs(short) ** 2, ramp(lag, PULSE_LENGTH + 4, PULSE_LENGTH)
    tails, cleaned = (pulse - short) * short.conj() / (power + 0.01 * power.max()), estimate
    for _ in range(3):
        cleaned = estimate - tails * np.fft.rfft(np.fft.irfft(cleaned) * window)
    return cleaned


def deconvolved(
    spectra: Spectra, time: FloatArray, gauss: float, above: float = 0.0
) -> EventReceiverFunctions | None:
    """Traces with one common pulse, whose weighted mean is the joint estimate; None with no signal.

    Each trace is that estimate plus the event's own residual, so their scatter gives its errors.
    A record whose residual is larger than its noise explains is weighed down. Frequencies under
    ``above`` Hz are left out.
    """
    trust, late = np.ones((len(spectra.names), 1)), (time > -8) & (time < 30)
    for _ in range(4):
        total = np.sum(trust * spectra.vertical, axis=0)
        if not total.real[int(1.4 * above * PERIOD) :].max(initial=0) > 0:
            return None
        inverse = inverse_filter(total, gauss, above)
        estimate, pulse = np.sum(trust * spectra.radial, axis=0) * inverse, total * inverse
        ratio = estimate * pulse.conj() / (np.abs(pulse) ** 2 + 1e-4 * np.abs(pulse).max() ** 2)
        # A record that rules a frequency is fitted there whatever its noise, which its leverage allows for.
        leverage = np.clip((trust * spectra.vertical / (total + 1e-300)).real, 0, 0.8)
        residuals = _traces(
            (spectra.radial - ratio * spectra.vertical) * inverse / np.sqrt(1 - leverage), time
        )
        # Each record's own pulse, as the multiple of the common one that fits it best.
        heights = (spectra.vertical @ (inverse * pulse.conj())).real / np.vdot(pulse, pulse).real
        expected = 2 * np.sum(spectra.vertical.real * np.abs(inverse) ** 2, axis=1) / PERIOD
        is_used = (heights > _SLIGHTEST * np.mean(trust[:, 0] * heights)) & (expected > 0)
        excess = np.mean(residuals[:, late] ** 2, axis=1) / np.maximum(expected, 1e-300)
        excess /= np.median(excess[is_used]) + 1e-300
        used, trust = (
            trust[:, 0],
            (is_used * (_FREEDOM + 20) / (_FREEDOM + 20 * np.maximum(excess, 1)))[:, None],
        )
    keep, estimate = (used > 0) & (heights > 0), _without_tails(estimate, pulse)
    events = EventReceiverFunctions(
        time,
        _traces(estimate, time) + residuals[keep] / heights[keep, None] - used @ residuals,
        spectra.slowness[keep],
        spectra.back_azimuth[keep],
        gauss,
        _traces(spectra.transverse[keep] * inverse, time) / heights[keep, None],
        spectra.dates[keep],
        pulse=tapered_pulse(time, _traces(pulse, time)),
        weights=(used * heights)[keep],
        names=spectra.names[keep],
    )
    return checked(events)
