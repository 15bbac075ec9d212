"""Receiver functions in a frame that is turned by an angle of incidence.

With R away from the source and Z up, L = Z cos i + R sin i and Q = R cos i - Z sin i.
"""

import numpy as np
from numpy.typing import ArrayLike

from mcinv.forward.model import FloatArray
from mcinv.forward.plane_wave import Incident
from mcinv.forward.receiver_functions import Pulse

from .filters import gaussian
from .pulses import pulse_at

UNKNOWN_ANGLE = 12.0  # degrees: the sd of an angle that no file states, about the usual one
_SURFACE = {"P": 5.8, "S": 3.36}  # km/s, in iasp91
_WEAKEST = 0.01  # gain of the Gaussian, under which a trace is taken to hold nothing
_LEAST_VERTICAL = 0.15  # of L; noise must not divide by zero


def usual_incidence(phase: Incident, slowness: ArrayLike) -> FloatArray:
    """In degrees, as the rf package and seispy compute it."""
    return np.degrees(np.arcsin(np.multiply(slowness, _SURFACE[phase])))


def radial_over_vertical(
    time: FloatArray,
    traces: FloatArray,
    gauss: float,
    incidence: FloatArray,
    pulse: Pulse | None = None,
    source_angle: FloatArray | None = None,
) -> FloatArray:
    """R/Z = (tan i + Q/L)/(1 - tan j · Q/L), from Q/L as ``[event, time]`` on an even axis.

    The angle j by which L is turned is i, unless it is given.
    """
    other = np.tan(np.radians(incidence if source_angle is None else source_angle))[:, None]
    size, step = 4 * time.size, float(time[1] - time[0])
    tangent, direct = np.tan(np.radians(incidence))[:, None], pulse_at(time, gauss, pulse)
    filtered, spike = np.fft.rfft(np.nan_to_num(traces), size), np.fft.rfft(direct, size)
    if not pulse:  # the traces may start within it
        frequency = np.fft.rfftfreq(size, step)
        spike = (
            gaussian(frequency, gauss)
            * np.sqrt(np.pi)
            / (gauss * step)
            * np.exp(2j * np.pi * frequency * time[0])
        )
    power = np.abs(spike) ** 2
    vertical = 1 - other * filtered * spike.conj() / (power + _WEAKEST**2 * power.max())
    filtered *= vertical.conj() / np.maximum(np.abs(vertical), _LEAST_VERTICAL) ** 2
    rest = (1 + tangent * other) * np.fft.irfft(filtered, size)[:, : time.size]
    return tangent * direct + rest + 0 * traces


def turning(
    time: FloatArray, trace: FloatArray, gauss: float, own: Pulse | None = None
) -> FloatArray:
    """What a trace y of P or S gains as its angle grows by a degree: -(1 + y²), to first order in its coda."""
    pulse = pulse_at(time, gauss, own)
    direct = pulse @ trace / (pulse @ pulse + 1e-9)
    return -np.radians((1 - direct**2) * pulse + 2 * direct * trace)
