"""Repeats the H-κ stack over its free choices, and judges the outcome (Ogden et al. 2019)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcinv.data.arrays import Variable
from mcinv.data.observations import EventReceiverFunctions
from mcinv.errors import Flag
from mcinv.forward.model import FloatArray
from mcinv.forward.travel_times import MohoTimes
from mcinv.reduction.coherence import coherence, phasors
from mcinv.reduction.energy import PHASES, Reader, event_variables, layer_times, signed

from .classic import DEPTH_LIMIT, RATIO_LIMIT, TRY_INVERT, contour_errors, sediment_rings, too_few
from .clusters import best_solution, cluster
from .search import Estimate, spread

# Table 1 of the paper.
_VPS = np.linspace(6.2, 6.8, 7)
_FREQUENCIES = np.linspace(0.4, 2.0, 17)
_WEIGHTS = (
    np.array([(a, b, 10 - a - b) for a in range(4, 10) for b in range(1, 7) if a + b <= 10]) / 10
)
_SUBSET = 0.8
_MOST_GAIN = 2.0  # by which a frequency that the Gaussian weakened may be restored
_LIMITS = np.array([DEPTH_LIMIT, RATIO_LIMIT])
RELIABLE, UNRELIABLE = 9, 5  # criteria passed: at least, and at most


@dataclass(frozen=True, eq=False)
class _Repeats:
    """The choices and the solution of each repeat. ``index`` and ``error`` are in grid steps."""

    vp: FloatArray
    frequency: FloatArray
    weights: FloatArray
    phase_weighted: np.ndarray
    shares: FloatArray
    index: np.ndarray
    error: FloatArray

    def subset(self, chosen: np.ndarray) -> "_Repeats":
        return _Repeats(*(values[chosen] for values in vars(self).values()))


def _gain(frequency: FloatArray, top: float, gauss: float) -> FloatArray:
    """What turns the Gaussian filter into a cos² taper that ends at ``top`` Hz."""
    f = np.minimum(frequency, top)
    return np.cos(np.pi / 2 * f / top) ** 2 * np.exp((np.pi * f / gauss) ** 2)


def _filtered(events: EventReceiverFunctions, top: float) -> EventReceiverFunctions:
    size = 2 * events.time.size
    gain = np.minimum(_gain(np.fft.rfftfreq(size, events.step), top, events.gauss), _MOST_GAIN)
    data = np.fft.irfft(np.fft.rfft(np.nan_to_num(events.amplitude), size) * gain)[:, : size // 2]
    return replace(events, amplitude=data + 0 * events.amplitude)


def _stacks(read: tuple[Reader, Reader], times: list[FloatArray], repeats: _Repeats) -> FloatArray:
    """``[repeat, node]`` for repeats that share their Vp and their frequency."""
    signs = signed((1, 1, 1)).values()
    parts = zip(signs, repeats.weights.T, times, strict=True)
    stacks = np.sum([sign * w[:, None] * (repeats.shares @ read[0](t)) for sign, w, t in parts], 0)
    if (rows := repeats.phase_weighted).any():
        phase = read[1](times[0]) + read[1](times[1]) - read[1](times[2])
        stacks[rows] *= coherence(repeats.shares[rows], phase / 3)
    return stacks


class _Analysis:
    def __init__(
        self, events: EventReceiverFunctions, depths: FloatArray, ratios: FloatArray
    ) -> None:
        self.events, self.axes = events, (depths, ratios)
        self.steps = np.array([depths[1] - depths[0], ratios[1] - ratios[0]])
        gains = [_gain(np.linspace(0, top), top, events.gauss).max() for top in _FREQUENCIES]
        self.frequencies = _FREQUENCIES[: max(1, int(np.sum(np.less(gains, _MOST_GAIN))))]
        self.bands = {top: _filtered(events, top) for top in self.frequencies}

    def _readers(self, top: float) -> tuple[Reader, Reader]:
        band = self.bands[top]
        return Reader(band, band.amplitude.astype(np.float32)), Reader(
            band, phasors(band.amplitude).astype(np.complex64)
        )

    def _times(self, vp: float) -> list[FloatArray]:
        times = layer_times(self.events.slowness, self.axes[0][:, None], vp, vp / self.axes[1])
        return [getattr(times, phase).reshape(len(self.events), -1) for phase in PHASES]

    def repeat(self, count: int, rng: np.random.Generator) -> _Repeats:
        size = max(round(_SUBSET * len(self.events)), 1)
        shares = rng.permuted(
            np.tile(np.arange(len(self.events)) < size, (count, 1)), axis=1
        ) / np.float32(size)
        vps, tops, weights = (rng.choice(v, count) for v in (_VPS, self.frequencies, _WEIGHTS))
        repeats = _Repeats(
            vps,
            tops,
            weights,
            rng.random(count) < 0.5,
            shares,
            np.zeros((count, 2), int),
            np.zeros((count, 2)),
        )
        readers = {top: self._readers(top) for top in self.frequencies}
        for vp in _VPS:
            times = self._times(vp)
            for top in np.unique(repeats.frequency[repeats.vp == vp]):
                rows = np.flatnonzero((repeats.vp == vp) & (repeats.frequency == top))
                stacks = _stacks(readers[top], times, repeats.subset(rows))
                for row, stack in zip(
                    rows, stacks.reshape(rows.size, self.axes[0].size, -1), strict=True
                ):
                    peak = tuple(map(int, np.unravel_index(stack.argmax(), stack.shape)))
                    repeats.index[row], repeats.error[row] = peak, contour_errors(stack, peak)
        return repeats

    def solutions(self, repeats: _Repeats) -> FloatArray:
        return np.column_stack(
            [axis[i] for axis, i in zip(self.axes, repeats.index.T, strict=True)]
        )

    def _measures(
        self, repeats: _Repeats, best: int
    ) -> tuple[dict[str, float], FloatArray, MohoTimes]:
        """ACE, SNR and CCC; the mean amplitudes of the three phases; and their times."""
        band, vp = self.bands[repeats.frequency[best]], repeats.vp[best]
        depth, ratio = self.solutions(repeats)[best]
        times = layer_times(band.slowness, depth, vp, vp / ratio)
        read = Reader(band)
        amplitudes = np.array([read(getattr(times, phase)).mean() for phase in PHASES])

        def over_rms(start: Any, end: Any) -> float:
            inside = (
                (band.time >= np.reshape(start, (-1, 1)))
                & (band.time <= np.reshape(end, (-1, 1)))
                & np.isfinite(band.amplitude)
            )
            if not (count := inside.sum(axis=1)).any():
                return np.nan
            squares = np.sum(np.where(inside, band.amplitude, 0) ** 2, axis=1)
            return float(
                amplitudes[0] / (np.sqrt(squares[count > 0] / count[count > 0]).mean() + 1e-12)
            )

        pairs, alike = np.triu_indices(len(band), 1), []
        for top in np.unique(repeats.frequency) if len(band) > 1 else ():
            traces = np.nan_to_num(
                self.bands[top].amplitude[:, (band.time > -5) & (band.time < 30)]
            )
            alike.append(np.atleast_2d(np.corrcoef(traces))[pairs].mean())
        measures = {
            "ace": over_rms(times.ps + 2, times.ppps - 2),
            "snr": over_rms(-10, -2),
            "ccc": float(np.mean(alike or [np.nan])),
        }
        return measures, amplitudes, times

    def judge(self, repeats: _Repeats) -> Estimate:
        spans = np.array([axis.size - 1 for axis in self.axes])
        points, found = repeats.index / spans, self.solutions(repeats)
        labels = cluster(points)
        best = best_solution(points, repeats.error / spans, labels)
        measures, amplitudes, times = self._measures(repeats, best)
        errors, sds = repeats.error[best] * self.steps, found.std(axis=0)
        cells, counts = np.unique(points, axis=0, return_counts=True)
        mode, mean = (
            labels[np.argmin(np.linalg.norm(points - p, axis=1))]
            for p in (cells[counts.argmax()], points.mean(axis=0))
        )
        kinds = [found[repeats.phase_weighted == kind] for kind in (False, True)]
        gap = np.abs(kinds[0].mean(axis=0) - kinds[1].mean(axis=0))
        allowed = np.minimum(*(kind.std(axis=0) for kind in kinds)) + self.steps / 2
        criteria = [
            (
                "The solution is inside the grid",
                np.all((points[best] > 0) & (points[best] < 1)),
                "{:.1f} km, {:.3f}".format(*found[best]),
            ),
            (
                "Its errors are under 2.5 km and 0.042",
                np.all(errors < _LIMITS),
                "{:.1f} km, {:.3f}".format(*errors),
            ),
            ("The sd of H is under 2.5 km", sds[0] < DEPTH_LIMIT, f"{sds[0]:.2f} km"),
            ("The sd of κ is under 0.042", sds[1] < RATIO_LIMIT, f"{sds[1]:.3f}"),
            ("ACE is over 3", measures["ace"] > 3, f"{measures['ace']:.1f}"),
            (
                "The mode and the mean are in one cluster",
                mode == mean,
                f"clusters {mode + 1} and {mean + 1}",
            ),
            (
                "Ps and PpPs are positive, and PsPs+PpSs negative",
                np.all(amplitudes * [1, 1, -1] > 0),
                "{:+.3f}, {:+.3f}, {:+.3f}".format(*amplitudes),
            ),
            ("CCC is over 0.6", measures["ccc"] > 0.6, f"{measures['ccc']:.2f}"),
            ("SNR is over 5", measures["snr"] > 5, f"{measures['snr']:.1f}"),
            (
                "Linear and phase-weighted means agree within an sd",
                np.all(gap <= allowed),
                "{:.1f} km, {:.3f} apart".format(*gap),
            ),
        ]
        stack = _stacks(
            self._readers(repeats.frequency[best]),
            self._times(repeats.vp[best]),
            repeats.subset(np.array([best])),
        )
        columns = {
            "moho_depth": found[:, 0],
            "crust_vpvs": found[:, 1],
            "family": labels,
            "vp": repeats.vp,
            "frequency": repeats.frequency,
            "phase_weighted": repeats.phase_weighted.astype(np.int8),
            "ps_weight": repeats.weights[:, 0],
            "ppps_weight": repeats.weights[:, 1],
        }
        grid = {f"sample_{name}": Variable(("sample",), values) for name, values in columns.items()}
        grid |= {
            name: Variable((name,), axis)
            for name, axis in zip(("moho_depth", "vpvs"), self.axes, strict=True)
        }
        grid["stack"] = Variable(("moho_depth", "vpvs"), stack.reshape(spans + 1))
        grid |= event_variables(self.events, times)
        parameters = {
            name: spread(found[best, i], found[:, i], self.steps[i]) | {"contour": float(errors[i])}
            for i, name in enumerate(("moho_depth", "crust_vpvs"))
        }
        extras = {
            "criteria_passed": sum(bool(passed) for _, passed, _ in criteria),
            "criteria": [
                {"number": i, "criterion": text, "passed": bool(passed), "value": value}
                for i, (text, passed, value) in enumerate(criteria, 1)
            ],
            **measures,
            "max_frequency": float(repeats.frequency.max()),
            "solution": {
                "vp": float(repeats.vp[best]),
                "frequency": float(repeats.frequency[best]),
                "weights": repeats.weights[best].tolist(),
                "phase_weighted": bool(repeats.phase_weighted[best]),
            },
        }
        return Estimate(parameters, grid, extras=extras)


def reliability(
    events: EventReceiverFunctions,
    depths: FloatArray,
    ratios: FloatArray,
    count: int,
    rng: np.random.Generator,
) -> Estimate:
    analysis = _Analysis(events, depths, ratios)
    repeats = analysis.repeat(count, rng)
    estimate, tops = analysis.judge(repeats), analysis.frequencies
    if tops.size < _FREQUENCIES.size:
        estimate.warnings.append(
            f"the traces (a = {events.gauss:g}) hold too little high frequency for the full "
            f"range to 2 Hz, so the repeats go to {tops[-1]:.1f} Hz; a gradational Moho shows less"
        )
    passed = estimate.extras["criteria_passed"]
    if passed < RELIABLE:
        failed = ", ".join(str(c["number"]) for c in estimate.extras["criteria"] if not c["passed"])
        verdict = "unreliable" if passed <= UNRELIABLE else "doubtful"
        text = f"Only {passed} of the 10 criteria pass (not {failed}), so the result is {verdict}."
        estimate.flags += [Flag("criteria", text, TRY_INVERT), *sediment_rings(events)]
    estimate.flags += too_few(events)
    found = analysis.solutions(repeats)
    scattered = [
        top
        for top in np.unique(repeats.frequency)
        if np.any(found[repeats.frequency == top].std(axis=0) > _LIMITS)
    ]
    if passed < RELIABLE and scattered and np.sum(lower := repeats.frequency < scattered[0]) >= 30:
        again = analysis.judge(repeats.subset(lower))
        estimate.extras["limited_frequency"] = {"parameters": again.parameters, **again.extras}
        estimate.notes.append(
            f"the solutions scatter from {scattered[0]:.1f} Hz up, as over a gradational Moho; "
            f"below that, {again.extras['criteria_passed']} criteria pass, "
            f"with {again.parameters['moho_depth']['mean']:.1f} km and Vp/Vs "
            f"{again.parameters['crust_vpvs']['mean']:.3f}"
        )
    elif passed < RELIABLE and scattered:
        estimate.notes.append(
            "the solutions scatter even at the lowest frequency, so limiting it cannot help"
        )
    return estimate
