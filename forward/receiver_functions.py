"""Synthetic R/Z receiver functions."""

import numpy as np
from numpy.typing import ArrayLike

from .model import FloatArray, LayeredModel
from .plane_wave import Frequencies, spectral_ratio


class ReceiverFunctions:
    """Predicts receiver functions at fixed times, in s after direct P.

    The spectrum is summed straight onto those times, using only the frequencies that the Gaussian
    passes. ``quick`` takes the shortest transform that strong damping allows. That is exact to
    1e-3 of direct P as long as the receiver function is causal, which it is unless sediment
    rings on the vertical component too. ``synthesis`` turns a spectrum into the trace, and
    ``slopes`` into its derivative in time.
    """

    def __init__(self, times: ArrayLike, gauss: float, *, quick: bool = False) -> None:
        times = np.asarray(times, dtype=float).ravel()
        if not gauss > 0:
            raise ValueError(f"the Gaussian width must be positive, not {gauss}")
        span = max(times.max(), 0) - min(times.min(), -3 / gauss)
        # wrap: e-foldings of damping over one period. floor: those of the Gaussian at the cut-off.
        period, wrap, floor = (1.3 * span, 7.5, 11.0) if quick else (max(8 * span, 800), 6.0, 16.0)
        step = 2 * np.pi / period
        self.grid = Frequencies(step, int(2 * gauss * np.sqrt(floor) / step) + 2, wrap / period)
        omega = self.grid.omega
        weights = np.exp(1j * np.outer(times, omega) - (omega / (2 * gauss)) ** 2)
        weights *= step / (np.sqrt(np.pi) * gauss)  # a unit spike has peak 1
        weights[:, 0] /= 2
        self.synthesis, self.slopes = (
            np.hstack([w.real, -w.imag]).T for w in (weights, 1j * omega * weights)
        )

    def __call__(self, model: LayeredModel, slowness: ArrayLike) -> FloatArray:
        """Amplitudes as ``[model, time]``."""
        return spectral_ratio(model, slowness, self.grid).T @ self.synthesis


def receiver_function(
    model: LayeredModel, times: ArrayLike, slowness: ArrayLike = 0.06, gauss: float = 2.5
) -> FloatArray:
    """The elastic R/Z receiver function at ``times``, in s after direct P.

    The filter is exp(-ω²/4a²) with a = ``gauss``, and a unit spike has peak 1. Give one model and
    any number of slownesses in s/km, or a batch with one slowness for all or one for each.

    >>> rock = LayeredModel([0], [6.0], [3.5], [2.7])
    >>> receiver_function(rock, [0.0], slowness=0.06).round(3)
    array([0.45])
    """
    traces = ReceiverFunctions(times, gauss)(model, slowness)
    shape = np.broadcast_shapes(model.vs.shape[:-1], np.shape(slowness))
    return traces.reshape(shape + np.shape(times))
