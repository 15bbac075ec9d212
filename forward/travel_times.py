"""Times of the Moho's conversions and reflections. Stacks, likelihoods and plots share these."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .jit import kernel
from .model import FloatArray, LayeredModel


class MohoTimes(NamedTuple):
    """One-way vertical P and S times above the Moho, in s, and the phases made of them.

    Ps and its multiples are delays after direct P (Wu et al. 2024, eqs 6-8). PmP and SmS are
    two-way times, as an autocorrelation shows them.

    Parameters
    ----------
    p : array
        The one-way vertical P time, in s.
    s : array
        The same for S.

    Examples
    --------
    >>> times = MohoTimes(p=5.0, s=9.0)
    >>> times.ps, times.ppps
    (4.0, 14.0)
    """

    p: FloatArray
    s: FloatArray

    @property
    def ps(self) -> FloatArray:
        return self.s - self.p

    @property
    def ppps(self) -> FloatArray:
        return self.s + self.p

    @property
    def psps(self) -> FloatArray:
        """PsPs and PpSs, which arrive together."""
        return 2 * self.s

    @property
    def pmp(self) -> FloatArray:
        return 2 * self.p

    @property
    def sms(self) -> FloatArray:
        return 2 * self.s


def vertical_slowness(velocity: ArrayLike, slowness: ArrayLike) -> FloatArray:
    """In s/km, for a wave of the given horizontal slowness."""
    return np.sqrt(1 / np.square(velocity) - np.square(slowness))


@kernel
def vertical_time(
    thickness: FloatArray, velocity: FloatArray, slowness: FloatArray, first: int, stop: int
) -> FloatArray:
    """One-way vertical times ``[slowness, model]`` through the layers from ``first`` to ``stop``."""
    times = np.zeros((slowness.size, len(velocity)))
    for k in range(slowness.size):
        for i in range(len(velocity)):
            for j in range(first, stop):
                v = velocity[i, j]
                times[k, i] += thickness[i, j] * np.sqrt(1.0 - (slowness[k] * v) ** 2) / v
    return times


def moho_times(model: LayeredModel, slowness: ArrayLike = 0.0) -> MohoTimes:
    """Times through the model's layers, for each model and each horizontal slowness in s/km.

    An S wave crosses any water as P.

    Parameters
    ----------
    model : LayeredModel
        One model or a batch.
    slowness : float or array
        In s/km.

    Examples
    --------
    >>> model = LayeredModel([31.5, 0], [6.15, 8.0], [3.55, 4.5], [2.75, 3.3], moho=1)
    >>> round(float(moho_times(model).pmp), 2)
    10.24
    """
    p, batch = np.asarray(slowness, dtype=float), model.batch
    speeds = batch.vp, np.where(batch.vs > 0, batch.vs, batch.vp)
    times = (vertical_time(batch.thickness, v, p.ravel(), 0, model.moho_index) for v in speeds)
    return MohoTimes(*(time.T.reshape(model.vs.shape[:-1] + p.shape) for time in times))
