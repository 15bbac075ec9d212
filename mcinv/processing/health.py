"""Whether a record is ground motion. One that is not has no part in either deconvolution.

A fault is a reason for the table of rejections, and is empty for a sound record. The limits here are
chosen. docs/validation.md says what they find in real records.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import obspy

from mcinv.forward.model import FloatArray

P_BAND = 0.1, 1.5  # Hz
_SHORTEST_FILL = 0.5, 6  # s and samples; a shorter run of equal samples may be chance
_ABRUPT = 8  # counts; ground motion that changes by more between samples does not then stand still
_NEAR = 0.02  # of a swing: how near its extreme a filtered, clipped record returns
_SPIKE = 20.0  # times the roughness of the samples around it
_ALONE = 20.0  # times the other channels; no ground moves so nearly along one axis
_AS_ONE = 0.98  # of the energy along one line; conversions and noise leave P with less


def _one_count(samples: FloatArray) -> float:
    """The digitiser's step, or what single precision leaves of it."""
    steps = np.diff(np.sort(samples))
    steps = steps[steps > 0]
    return max(float(steps.min()) if steps.size else 0.0, 2e-7 * float(np.abs(samples).max()))


def _runs(is_so: np.ndarray) -> np.ndarray:
    """Rows of the first index of each run of True, and the one after its last."""
    padded = np.concatenate([[False], is_so, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def _is_abrupt(change: FloatArray, count: float) -> bool:
    """Whether the ``change`` from sample to sample, going away from a still span, shows that no ground made it."""
    typical = float(np.median(change[1:20])) if change.size > 1 else np.nan
    return typical > _ABRUPT * count or bool(change[:2].sum() > _ABRUPT * (typical + count))


def _filled(samples: FloatArray, rate: float, count: float) -> tuple[int, int] | None:
    """The longest span in which a constant or a straight line stands for missing samples."""
    least, spans = max(_SHORTEST_FILL[0] * rate, _SHORTEST_FILL[1]), []
    for order, tolerance, reach in (1, 0.5, least), (2, 2.5, 3 * least):
        change = np.abs(np.diff(samples, order))
        if np.count_nonzero(is_still := change <= tolerance * count) < reach:
            continue
        runs = _runs(is_still)
        for first, end in runs[np.diff(runs)[:, 0] >= reach]:
            if all(
                _is_abrupt(side, order * count) for side in (change[:first][::-1], change[end:])
            ):
                spans.append((int(first), int(end + order)))
    return max(spans, key=lambda span: span[1] - span[0], default=None)


def unpadded(trace: obspy.Trace, onset: float) -> obspy.Trace:
    """Without the constant that fills it up to a length. The quiet just ahead of ``onset`` is kept."""
    samples, stats = trace.data, trace.stats
    if np.ma.is_masked(samples) or samples.size < 3 or np.ptp(samples) == 0:
        return trace
    first = int(np.argmax(samples != samples[0]))
    end = samples.size - int(np.argmax(samples[::-1] != samples[-1]))
    least = max(_SHORTEST_FILL[0] * stats.sampling_rate, _SHORTEST_FILL[1])
    if max(first, samples.size - end) < least or not np.isfinite(samples).all():
        return trace
    count, change = _one_count(samples), np.abs(np.diff(samples))
    is_early = stats.starttime.timestamp + first * stats.delta < onset - 5
    first *= first >= least and is_early and _is_abrupt(change[first - 1 :], count)
    is_padded = samples.size - end >= least and _is_abrupt(change[:end][::-1], count)
    times = first, (end if is_padded else samples.size) - 1
    return trace.slice(*(stats.starttime + i * stats.delta for i in times))


def _is_clipped(samples: FloatArray, count: float) -> bool:
    """Whether it stops dead at its extremes, or, after a digitiser's filter, again and again near them."""
    low, high = samples.min(), samples.max()
    is_extreme = np.minimum(high - samples, samples - low) <= _NEAR * (high - low)
    # Neither test below can pass with fewer than five samples near the extremes.
    if high - low < 100 * count or np.count_nonzero(is_extreme) < 5:
        return False
    centre, steps, repeats = float(np.median(samples)), list[float](), 0
    for swing in samples - centre, centre - samples:
        runs = _runs(swing >= swing.max() - count / 2)
        repeats += int(np.diff(runs).sum()) - 1
        steps += list(swing.max() - swing[np.clip(runs - [1, 0], 0, swing.size - 1)].ravel())
        near = _runs(swing > (1 - _NEAR) * swing.max())[:, 0]
        returns = [swing[a:b].min() < -0.5 * swing.max() for a, b in pairwise(near)]
        if sum(returns) >= 8:
            return True
    return repeats >= 3 and bool(np.median(steps) > _ABRUPT * count)


def _has_spike(samples: FloatArray, rate: float) -> bool:
    """Whether a sample or a step stands far out of its neighbours, and is as large as the record."""
    roughness = np.abs(np.diff(samples, 2))
    worst, reach = int(roughness.argmax()), max(round(3 * rate), 20)
    before, after = (
        roughness[max(worst - reach, 0) : max(worst - 4, 0)],
        roughness[worst + 5 :][:reach],
    )
    is_like = _SPIKE * np.concatenate([before, after]) >= roughness[worst]
    if np.count_nonzero(is_like) > 0.05 * is_like.size or roughness[worst] <= 0.5 * np.ptp(samples):
        return False
    # The ends of a record are tapered away, and a synthetic may be spikes and nothing else.
    return bool(min(before.size, after.size) > rate and np.median(before) > 0)


def sample_fault(trace: obspy.Trace) -> str:
    """What the digitiser or the archive did to one channel, whose samples are finite and not constant."""
    samples, name, rate = np.asarray(trace.data), trace.stats.channel, trace.stats.sampling_rate
    span = _filled(samples, rate, count := _one_count(samples))
    # Zeros among samples with an offset are an extreme too, but no sample comes near them.
    if span and not samples[span[0] + 1 : span[1] - 1].any():
        return f"gap: {(span[1] - span[0]) / rate:.1f} s of {name} are filled with zeros"
    if _is_clipped(samples, count):
        return f"clipped: {name} overruns the range of its sensor or digitiser"
    if span:
        return f"gap: {(span[1] - span[0]) / rate:.1f} s of {name} are filled with a constant or a line"
    return f"glitch: a spike or a step in {name}" * _has_spike(samples, rate)


def motion_fault(channels: Sequence[str], rows: FloatArray, filtered: FloatArray) -> str:
    """Whether the channels of one sensor move as no ground does.

    ``rows`` are their motions and then the vertical one, which are also given ``filtered`` to the band of P.
    """
    if len(channels) < 3:
        return ""
    peaks = np.abs(filtered[:-1]).max(axis=1)
    if (ratio := peaks.max() / (np.sort(peaks)[-2] + 1e-300)) > _ALONE:
        return (
            f"one channel: {channels[peaks.argmax()]} moves {ratio:.0f} times more than the "
            "others, as by a calibration pulse or a wrong gain"
        )
    for *motion, vertical in filtered, rows:
        energies = np.linalg.eigvalsh(np.inner(motion, motion))
        # P is steep, so that most of its energy is vertical. A pulse fed to three coils has a third.
        is_oblique = 0.1 < vertical @ vertical / energies.sum() < 0.55
        is_linear = is_oblique and energies[-1] > _AS_ONE * energies.sum()
        if is_linear and np.abs(vertical).max() > 10 * np.quantile(np.abs(vertical), 0.25):
            return "calibration pulse: all three channels hold the same transient"
    return ""
