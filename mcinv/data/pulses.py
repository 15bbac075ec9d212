"""The pulse that a deconvolution leaves of a spike, from its source traces or from the data themselves."""

from itertools import product

import numpy as np

from mcinv.forward.model import FloatArray
from mcinv.forward.receiver_functions import Pulse

from .filters import gaussian, ramp

PULSE_LENGTH = 8.0  # s to each side
# All of these are chosen.
_CORNERS = 0.0, *np.geomspace(0.025, 0.4, 13)  # Hz, of a high-pass
_WIDTHS = 1.0, 0.9, 0.8, 0.7, 0.6  # of the stated a
# Prior sds of spikes: direct P, later ones, and early ones besides.
_DIRECT, _CODA, _EARLY = 0.5, 0.03, 0.15
_LEAST_NOISE = 0.004
_ODDS = 8.0  # log evidence by which another pulse must beat the Gaussian
_ALIKE = 0.02  # a source trace that is this near the Gaussian is one


def pulse_at(time: FloatArray, gauss: float, pulse: Pulse | None) -> FloatArray:
    """What the filter makes of a unit spike: its own ``pulse``, or else the Gaussian."""
    return np.interp(time, *pulse, 0, 0) if pulse else np.exp(-((gauss * time) ** 2))


def pulse_taper(time: FloatArray) -> FloatArray:
    return ramp(np.abs(time), PULSE_LENGTH, PULSE_LENGTH / 2)


def tapered_pulse(time: FloatArray, amplitude: FloatArray) -> Pulse:
    """The part about time zero, eased to nothing at its ends."""
    near = np.abs(time) <= PULSE_LENGTH + 1e-6
    return Pulse(time[near], np.nan_to_num(amplitude[near]) * pulse_taper(time[near]))


def source_pulse(time: FloatArray, source: FloatArray, gauss: float) -> Pulse | None:
    """From the mean source trace, scaled as the receiver functions are. None if it is the Gaussian."""
    pulse = tapered_pulse(time, source)
    return (
        None
        if np.abs(pulse.amplitude - np.exp(-((gauss * pulse.time) ** 2))).max() < _ALIKE
        else pulse
    )


def _band_passed(time: FloatArray, gauss: float, corner: float) -> Pulse:
    """A Gaussian through a high-pass of two poles, run both ways."""
    size, step = 4096, time[1] - time[0]
    frequency = np.fft.rfftfreq(size, step)
    gain = gaussian(frequency, gauss) / (1 + (corner / np.maximum(frequency, 1e-9)) ** 4)
    trace = np.fft.irfft(gain, size)[np.round(time / step).astype(int)]
    # Some programs scale the peak to 1, and some the pass band. This is halfway.
    return tapered_pulse(time, trace / np.sqrt(trace.max() * gauss * step / np.sqrt(np.pi)))


def fitted_pulse(
    time: FloatArray, stack: FloatArray, noise: float, gauss: float
) -> tuple[Pulse, float, float] | None:
    """The pulse with its a and its corner in Hz; None unless the data clearly need one.

    The earth's response is causal, so all that comes before direct P is the filter's. The stack is taken
    as a series of spikes from time zero on, and each trial pulse is judged by how well it predicts
    the samples up to time zero from the rest. The later ones cannot judge it, since a pulse whose
    time varies between events is wide in their stack. ``noise`` is the stack's rms error.
    """
    step = time[1] - time[0]
    every = max(round(0.5 / gauss / step), 1)
    chosen = np.flatnonzero(np.isfinite(stack) & (np.abs(time) < PULSE_LENGTH))[::every][::-1]
    t, data, delays = time[chosen], stack[chosen], np.arange(0, 2 * PULSE_LENGTH, 0.5 / gauss)
    if not t.size or t[-1] > -3:
        return None
    sds = np.hypot(_CODA, _EARLY * np.exp(-delays)) + _DIRECT * (delays == 0)
    correlation = np.exp(-0.5 * (gauss * np.subtract.outer(t, t)) ** 2) + 0.1 * np.eye(t.size)
    # Noise has long periods too, which must not pass for side lobes.
    correlation += 0.3 * np.exp(-0.5 * (np.subtract.outer(t, t) / 1.5) ** 2)
    found = []
    for corner, width in product(_CORNERS, _WIDTHS):
        pulse = _band_passed(time, gauss * width, corner)
        design = np.interp(np.subtract.outer(t, delays), *pulse, 0, 0) * sds
        factor = np.linalg.cholesky(design @ design.T + max(noise, _LEAST_NOISE) ** 2 * correlation)
        each = -(np.linalg.solve(factor, data) ** 2) / 2 - np.log(np.diag(factor))
        found.append((each[t < step / 2].sum(), pulse, gauss * width, float(corner)))
    best = max(found, key=lambda item: item[0])
    return best[1:] if best[0] > found[0][0] + _ODDS else None
