"""Synthetic receiver functions."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .model import FloatArray, LayeredModel
from .plane_wave import Frequencies, Incident, paired, rays, spectral_ratio

Quality = Literal["full", "quick", "surrogate"]

# The transform's period over the span of the times, and its least in s; the e-foldings of damping
# over that period; and those of the Gaussian at the cut-off. S has arrivals on both sides of time
# zero, so it cannot be damped.
_TRANSFORMS = {
    ("P", "full"): (8, 800, 6.0, 16.0),
    ("P", "quick"): (1.3, 0, 7.5, 11.0),
    ("S", "full"): (8, 800, 0.0, 16.0),
    ("S", "quick"): (2.0, 120, 0.0, 7.0),
    ("S", "surrogate"): (2.0, 80, 0.0, 4.5),
}
# The same for the surrogate of P, whose period is the last time plus so many widths 1/a.
_WIDTHS, _LEAST_PERIOD, _WRAP, _FLOOR = 9.0, 6.0, 3.5, 4.0
_SHALLOW_DELAY = 0.5  # s; thin sediment spreads direct P over about this long
BODY_WAVE_DENSITY = 1.0  # the exponent of the flattening, which leaves each impedance as it is
_DEEPEST_S = 410.0  # km; evanescent P from further down would overflow


class Pulse(NamedTuple):
    """A linear filter, as what it makes of a unit spike at time zero. ``time`` is even, in s."""

    time: FloatArray
    amplitude: FloatArray


def _real_rows(weights: NDArray[np.complex128]) -> FloatArray:
    """``[time, frequency]`` as rows for a spectrum's real parts, then its imaginary parts."""
    return np.hstack([weights.real, -weights.imag]).T


class ReceiverFunctions:
    """Predicts receiver functions at fixed times, in s from the direct wave.

    The spectrum is summed straight onto those times, using only the frequencies that the Gaussian
    passes. ``"quick"`` takes the shortest transform that strong damping allows. That is exact to
    1e-3 of direct P as long as the receiver function is causal, which it is unless sediment
    rings on the vertical component too. ``"surrogate"`` only guides a sampler's proposals.
    A ``pulse`` replaces the Gaussian as the filter; ``gauss`` must still cover its band.
    ``synthesis`` turns a spectrum into the trace.
    """

    def __init__(
        self,
        times: ArrayLike,
        gauss: float,
        quality: Quality = "full",
        phase: Incident = "P",
        pulse: Pulse | None = None,
    ) -> None:
        times = np.asarray(times, dtype=float).ravel()
        if not gauss > 0:
            raise ValueError(f"the Gaussian width must be positive, not {gauss}")
        if phase not in get_args(Incident):
            raise ValueError(f'phase must be "P" or "S", not {phase!r}')
        spans, least, wrap, floor = _TRANSFORMS.get((phase, quality)) or _TRANSFORMS[phase, "quick"]
        start = min(times.min(), -3 / gauss, pulse.time[0] if pulse else 0)
        period = max(spans * (max(times.max(), 0) - start), least)
        step, sense = 2 * np.pi / period, 1 if phase == "P" else -1
        self.grid = Frequencies(step, int(2 * gauss * np.sqrt(floor) / step) + 2, wrap / period)
        self.phase, self._sense, omega = phase, sense, self.grid.omega
        if pulse:
            spacing = pulse.time[1] - pulse.time[0]
            response = pulse.amplitude @ np.exp(-1j * np.outer(sense * pulse.time, omega)) * spacing
        else:  # a unit spike has peak 1
            response = np.exp(-((omega / (2 * gauss)) ** 2)) * np.sqrt(np.pi) / gauss
        weights = np.exp(1j * np.outer(sense * times, omega)) * response * sense * step / np.pi
        weights[:, 0] /= 2
        self.synthesis = _real_rows(weights)
        if (phase, quality) == ("P", "surrogate"):
            self._coarsen(max(times.max(), 0), gauss)

    @cached_property
    def slopes(self) -> FloatArray:
        """Turns a spectrum into the trace's derivative in time, in 1/s."""
        real, imaginary = np.hsplit(self.synthesis.T, 2)
        return _real_rows(1j * self._sense * self.grid.omega * (real - 1j * imaginary))

    def _coarsen(self, end: float, gauss: float) -> None:
        """Take half the frequencies or fewer, and fit the synthesis to them by least squares.

        It is fitted to spikes of all delays, each weighted by about the size of an arrival then.
        """
        period = max(end + _WIDTHS / gauss, _LEAST_PERIOD)
        step, delays = 2 * np.pi / period, np.arange(0, 2 * period, 0.3 / gauss)
        grid = Frequencies(step, int(2 * gauss * np.sqrt(_FLOOR) / step) + 2, _WRAP / period)
        sizes = 30 * np.exp(-delays / _SHALLOW_DELAY) + np.exp(-3 * delays / (end + 20))
        fine, coarse = (
            np.exp(-1j * np.outer(delays, g.omega)) * sizes[:, None] for g in (self.grid, grid)
        )
        fine, coarse = (np.hstack([spikes.real, spikes.imag]) for spikes in (fine, coarse))
        refine = np.linalg.solve(coarse.T @ coarse + 1e-8 * np.eye(2 * grid.count), coarse.T @ fine)
        self.grid, self.synthesis, self.slopes = grid, refine @ self.synthesis, refine @ self.slopes

    def __call__(
        self,
        model: LayeredModel,
        slowness: ArrayLike,
        incidence: ArrayLike = 0.0,
        depth: float = 0.0,
    ) -> FloatArray:
        """Amplitudes as ``[model, time]``, at a sensor ``depth`` km down."""
        model = model if self.phase == "P" else model.above(np.array([_DEEPEST_S]))
        model, p = paired(model, rays(slowness, incidence)[:, 0], self.phase)
        spectra = spectral_ratio(
            model, rays(p, incidence, self.phase), self.grid, self.phase, depth=depth
        )
        return spectra.T @ self.synthesis


@lru_cache(maxsize=1)
def _predictor(times: tuple[float, ...], gauss: float, phase: Incident) -> ReceiverFunctions:
    """The last one is kept, since making it costs many times more than a model does."""
    return ReceiverFunctions(times, gauss, phase=phase)


def receiver_function(
    model: LayeredModel,
    times: ArrayLike,
    slowness: ArrayLike = 0.06,
    gauss: float = 2.5,
    *,
    phase: Incident = "P",
    incidence: ArrayLike = 0.0,
    attenuation: bool = False,
    spherical: bool = False,
    sensor_depth: float = 0.0,
) -> FloatArray:
    """The receiver function at ``times`` from the direct wave.

    That of P is R/Z. That of S is Z/R with time and sign reversed. With an ``incidence`` they are Q/L and
    L/Q.

    Parameters
    ----------
    model : LayeredModel
        One model or a batch.
    times : array
        In s.
    slowness : float or array
        In s/km: any number for one model, and one for all or one for each of a batch.
    gauss : float
        The a of the filter exp(-ω²/4a²), in 1/s. A unit spike has peak 1.
    phase : {"P", "S"}
        The incident wave.
    incidence : float or array
        The angle of L from the vertical, in degrees.
    attenuation : bool
        Whether the model's ``qp`` and ``qs`` serve as the ``p_loss`` and ``s_loss`` that it lacks.
    spherical : bool
        Whether to flatten the earth, which matters for S from the mantle.
    sensor_depth : float
        In km below the ground.

    Examples
    --------
    >>> rock = LayeredModel([0], [6.0], [3.5], [2.7])
    >>> receiver_function(rock, [0.0], slowness=0.06).round(3)
    array([0.45])
    """
    if attenuation and model.s_loss is None and model.qp is not None and model.qs is not None:
        model = replace(
            model, p_loss=1 / model.qp + 0 * model.vs, s_loss=1 / model.qs + 0 * model.vs
        )
    model = model.flattened(BODY_WAVE_DENSITY) if spherical else model
    predict = _predictor(tuple(np.ravel(times).tolist()), float(gauss), phase)
    traces = predict(model, slowness, incidence, sensor_depth)
    shape = np.broadcast_shapes(model.vs.shape[:-1], np.shape(slowness), np.shape(incidence))
    return traces.reshape(shape + np.shape(times))
