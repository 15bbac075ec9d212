"""Times of the Moho's conversions and reflections. Stacks, likelihoods and plots share these."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .model import FloatArray, LayeredModel


class MohoTimes(NamedTuple):
    """One-way vertical P and S times above the Moho, in s, and the phases made of them.

    Ps and its multiples are delays after direct P (Wu et al. 2024, eqs 6-8). PmP and SmS are
    two-way times, as an autocorrelation shows them.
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


def vertical_time(thickness: FloatArray, velocity: FloatArray, slowness: ArrayLike) -> FloatArray:
    """Summed over the layers, which are the last axis; the slownesses' axis takes its place."""
    p = np.asarray(slowness, dtype=float)
    per_km = vertical_slowness(velocity[..., None, :], p.reshape(-1, 1))
    return (per_km @ thickness[..., None]).reshape(velocity.shape[:-1] + p.shape)


def moho_times(model: LayeredModel, slowness: ArrayLike = 0.0) -> MohoTimes:
    """Times through the model's layers, for each model and each horizontal slowness in s/km.

    An S wave crosses any water as P.

    >>> model = LayeredModel([31.5, 0], [6.15, 8.0], [3.55, 4.5], [2.75, 3.3], moho=1)
    >>> round(float(moho_times(model).pmp), 2)
    10.24
    """
    crust = np.s_[..., : model.moho_index]
    thickness, vp, vs = model.thickness[crust], model.vp[crust], model.vs[crust]
    return MohoTimes(
        vertical_time(thickness, vp, slowness),
        vertical_time(thickness, np.where(vs > 0, vs, vp), slowness),
    )
