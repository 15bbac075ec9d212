"""One waveform from the S receiver functions of many events.

Near the critical slowness an Sp changes fast in time, size and shape. So the stack keeps a few
groups of rays, and a synthetic is moved out and summed over the same.
"""

from dataclasses import replace

import numpy as np

from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import EventReceiverFunctions, Waveform
from mcinv.forward.model import FloatArray
from mcinv.numerics.interpolation import interpolate

from .directions import shared_stack
from .moveout import CRUST_VELOCITIES, stack

_DEPTHS = np.array([0.0, 35, 2000])  # km, of a crust and a mantle to move out in
_VP, _VS = np.transpose([CRUST_VELOCITIES, (8.1, 4.5)])
_GROUP, _MOST_GROUPS = 0.007, 4  # s/km of slowness in a group


def _delays(slowness: float) -> FloatArray:
    """Of Sp from each of the depths. Past the critical slowness they stay as they are there."""
    q_s, q_p = (np.sqrt(np.maximum(v**-2 - slowness**2, 0)) for v in (_VS, _VP))
    return np.append(0, np.cumsum(np.diff(_DEPTHS) * (q_s - q_p)))


def own_times(times: FloatArray, slowness: float, reference: float) -> FloatArray:
    """When a ray has the conversions that a ray of the reference slowness has at ``times``."""
    return np.where(times > 0, np.interp(times, _delays(reference), _delays(slowness)), times)


def s_stack(
    events: EventReceiverFunctions, start: float, end: float, errors: ErrorModel
) -> Waveform:
    """At the events' median slowness."""
    p, reference = events.slowness, float(np.median(events.slowness))
    aligned = np.array(
        [
            interpolate(events.time, trace, own_times(events.time, slowness, reference), 4)
            for trace, slowness in zip(events.amplitude, p, strict=True)
        ]
    )
    if errors.by_direction:
        mean, weights = shared_stack(
            replace(events, amplitude=aligned, transverse=None), start, end, errors
        )
    else:
        mean, weights = stack(events, aligned, start, end)
    count = int(np.clip(np.ceil(np.ptp(p) / _GROUP), 1, _MOST_GROUPS))
    group = np.searchsorted(np.linspace(p.min(), p.max(), count + 1)[1:-1], p)
    each = np.column_stack([p, 0 * p if events.incidence is None else events.incidence])
    rays = [
        [*np.average(each[own], 0, np.abs(weights[own]) + 1e-12), weights[own].sum()]
        for own in (group == label for label in np.unique(group))
    ]
    return replace(
        mean,
        gauss=events.gauss,
        slowness=reference,
        timing=errors.s_stretch,
        phase="S",
        rays=np.array(rays),
        angle_error=events.angle_error,
        pulse=events.pulse,
        scale=events.scale,
        window=events.window,
    )
