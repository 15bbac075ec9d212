"""Autocorrelations at vertical incidence, and how far their troughs stand out of the noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcinv.data.observations import Autocorrelations
from mcinv.forward.model import FloatArray
from mcinv.numerics.interpolation import smooth
from mcinv.numerics.phase import analytic

from .coherence import mean_trace
from .moveout import CRUST_VELOCITIES, Phase, moved_out

# Noise alone has a trough this deep, somewhere among the lags of a Moho, about once in twenty.
SIGNIFICANT = 3.5
MOHO_DEPTHS = np.array([15.0, 80.0])  # km between which a Moho reflection is looked for
_LOBE = 1.4  # chosen: a peak this many times as large as the trough beside it is the arrival
_NEIGHBOURHOOD = 6.0  # periods to each side over which the level of the trace is taken


@dataclass(frozen=True, eq=False)
class Reflections:
    """A linear stack, with ``sigma`` the level of all that is no reflection at each lag."""

    time: FloatArray
    amplitude: FloatArray
    sigma: FloatArray
    period: float
    mute: float

    @cached_property
    def is_side_lobe(self) -> np.ndarray:
        """Whether each lag is in a trough that only flanks a clear and much higher peak."""

        def largest(values: FloatArray, periods: float) -> FloatArray:
            reach = round(periods * self.period / (self.time[1] - self.time[0]))
            return sliding_window_view(np.pad(values, reach), 2 * reach + 1).max(axis=1)

        live = self.amplitude * (self.time > self.mute)
        peak, trough = largest(live, 0.75), largest(-live, 0.25)
        return (live < 0) & (peak > SIGNIFICANT * self.sigma) & (peak > _LOBE * trough)

    @property
    def significance(self) -> FloatArray:
        """Positive at a trough, which a rise in impedance makes; zero where none can be."""
        return np.where(
            (self.time > self.mute) & ~self.is_side_lobe, -self.amplitude / self.sigma, 0
        )

    def strongest(self, start: float, end: float) -> tuple[float, float]:
        """The lag and significance of the most significant trough between two lags."""
        values = np.where((self.time >= start) & (self.time <= end), self.significance, 0)
        best = int(np.argmax(values))
        near = np.flatnonzero(np.abs(self.time - self.time[best]) <= self.period / 4)
        return float(self.time[near[np.argmin(self.amplitude[near])]]), float(values[best])


def phase_of(component: str) -> Phase:
    """The Moho phase on a component. Z against R has PpPs."""
    return "pmp" if component == "Z" else "ppps" if component == "ZR" else "sms"


def at_vertical(
    traces: Autocorrelations,
    velocities: tuple[float, float] = CRUST_VELOCITIES,
    slowness: float = 0.0,
) -> FloatArray:
    """Each trace moved out to vertical incidence, or else to ``slowness``."""
    return moved_out(traces, phase_of(traces.component), slowness, velocities)


def reflections(traces: Autocorrelations, aligned: FloatArray) -> Reflections:
    """The stack of aligned traces.

    Its level is the running median of its envelope, which one reflection hardly raises, but
    ringing and lesser reflectors do. It is never under the standard error of the stack.
    """
    count = np.isfinite(aligned).sum(axis=0)
    inside = (traces.time >= 0) & (count >= len(aligned) / 3)
    time, aligned, count = traces.time[inside], aligned[:, inside], count[inside]
    mean, live = mean_trace(aligned), time > traces.mute
    power = np.abs(np.fft.rfft(mean * live)) ** 2 + 1e-300
    period = float(power.sum() / (np.fft.rfftfreq(time.size, traces.step) @ power))
    envelope, reach = np.abs(analytic(mean)), _NEIGHBOURHOOD * period
    nodes = np.linspace(time[0], time[-1], 60)
    centres = np.clip(nodes, traces.mute + reach / 2, None)

    def running(values: FloatArray) -> FloatArray:
        near = [values[live & (np.abs(time - t) < reach)] for t in centres]
        levels = np.log([np.median(v) + 1e-300 if v.size else 1e300 for v in near])
        return np.exp(np.interp(time, nodes, smooth(levels, 2 * period / (nodes[1] - nodes[0]))))

    sigma = running(envelope) / np.sqrt(2 * np.log(2))  # the median of a Rayleigh distribution
    if len(aligned) >= 4:
        squares = np.nansum((aligned - mean) ** 2, axis=0)
        sigma = np.maximum(sigma, running(np.sqrt(squares / np.maximum(count * (count - 1), 1))))
    elif traces.sigma is not None:
        sigma = np.maximum(sigma, traces.sigma[inside])
    # In a trace with no noise, rounding and the filter's tails must not pass for reflections.
    return Reflections(
        time,
        mean,
        np.maximum(sigma, 0.02 * envelope[live].max(initial=0) + 1e-300),
        period,
        traces.mute,
    )
