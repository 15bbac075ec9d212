"""Reading traces at predicted times: the step that every grid stack and energy term shares."""

from collections.abc import Mapping, Sequence

import numpy as np

from mcinv.data.arrays import Group, Variable
from mcinv.data.observations import Traces
from mcinv.forward.jit import kernel
from mcinv.forward.model import FloatArray
from mcinv.forward.travel_times import MohoTimes, vertical_slowness

WU_WEIGHTS = (0.3, 0.4, 0.3)  # of Ps, PpPs and PsPs+PpSs (Wu et al. 2024)
LEAST_OVER_CODA = 4.0  # chosen: a search of coherent noise alone finds peaks of about 3.5
PHASES = ("ps", "ppps", "psps")


@kernel
def _read(amplitude: np.ndarray, start: float, step: float, times: FloatArray) -> np.ndarray:
    values = np.zeros(times.shape, amplitude.dtype)
    last, rate = amplitude.shape[1] - 1, 1.0 / step
    for trace in range(times.shape[0]):
        for i in range(times.shape[1]):
            position = (times[trace, i] - start) * rate
            if 0.0 <= position < last:
                left = np.uint32(position)
                before = amplitude[trace, left]
                values[trace, i] = before + (amplitude[trace, left + 1] - before) * (
                    position - left
                )
    return values


class Reader:
    """Reads each trace at its own times, linearly between samples, and zero where it has no data."""

    def __init__(self, traces: Traces, amplitude: np.ndarray | None = None) -> None:
        """``amplitude`` replaces that of the traces, and may be complex."""
        self._amplitude = np.ascontiguousarray(
            np.nan_to_num(traces.amplitude if amplitude is None else amplitude)
        )
        self._start, self._step = float(traces.time[0]), traces.step

    def __call__(self, times: FloatArray) -> np.ndarray:
        """``times`` and the result are ``[trace, ...]``."""
        flat = np.ascontiguousarray(times).reshape(len(self._amplitude), -1)
        return _read(self._amplitude, self._start, self._step, flat).reshape(times.shape)

    def weighted(self, times: MohoTimes, weights: Mapping[str, float]) -> np.ndarray:
        """Each trace's sum over the phases that ``weights`` names."""
        return sum((w * self(getattr(times, phase)) for phase, w in weights.items()), np.zeros(1))

    def energy(self, times: MohoTimes) -> FloatArray:
        """Each trace's H-κ energy (Zhu & Kanamori 2000), with the weights of Wu et al."""
        return self.weighted(times, signed(WU_WEIGHTS))


def signed(weights: Sequence[float]) -> dict[str, float]:
    """Weights of Ps, PpPs and PsPs+PpSs, with the signs that a Moho gives those phases."""
    return dict(zip(PHASES, (weights[0], weights[1], -weights[2]), strict=True))


def layer_times(
    slowness: FloatArray,
    thickness: FloatArray | float,
    vp: FloatArray | float,
    vs: FloatArray | float,
) -> MohoTimes:
    """Through one uniform layer, as ``[trace, ...]`` over the broadcast shape of the rest."""
    p = slowness.reshape(-1, *[1] * np.broadcast(thickness, vp, vs).ndim)
    times = np.broadcast_arrays(*(thickness * vertical_slowness(v, p) for v in (vp, vs)))
    return MohoTimes(*times)


def classic_peak(events: Traces) -> tuple[float, float, float]:
    """The energy, depth and Vp/Vs of the classic stack's peak over any continental crust, at Vp 6.3 km/s."""
    read, depths, peaks = Reader(events), np.arange(15, 80, 0.25), []
    for ratio in np.arange(1.55, 2.0, 0.015):
        stack = events.shares @ read.energy(layer_times(events.slowness, depths, 6.3, 6.3 / ratio))
        peaks.append((float(stack.max()), float(depths[stack.argmax()]), float(ratio)))
    return max(peaks)


def coda_level(events: Traces, weights: Sequence[float] = WU_WEIGHTS) -> float:
    """The rms of a stack of phases that are not there. Noise that events share does not average out."""
    mean = events.shares @ np.nan_to_num(
        events.amplitude[:, (events.time > 2) & (events.time < 25)]
    )
    return float(1.4826 * np.median(np.abs(mean)) * np.linalg.norm(weights))


def reference_energy(events: Traces) -> float:
    """E_ref of Wu et al."""
    return classic_peak(events)[0]


def event_variables(events: Traces, times: MohoTimes) -> Group:
    """The traces, thinned, and the times of their phases: what a stored result keeps to draw."""
    shown = np.flatnonzero((events.time >= -2) & (events.time <= 45))[::2]
    return {
        "time": Variable(("time",), events.time[shown], {"units": "s"}),
        "slowness": Variable(("event",), events.slowness, {"units": "s/km"}),
        "back_azimuth": Variable(("event",), events.back_azimuth, {"units": "degrees"}),
        "amplitude": Variable(("event", "time"), events.amplitude[:, shown].astype(np.float32)),
    } | {
        phase: Variable(("event",), getattr(times, phase).ravel(), {"units": "s"})
        for phase in PHASES
    }
