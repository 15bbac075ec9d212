"""Phase velocity, group velocity and ellipticity of Rayleigh and Love waves."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ._disba import disba_curve
from ._modes import one_mode
from .model import FloatArray, LayeredModel

Wave = Literal["rayleigh", "love"]
Kind = Literal["phase", "group", "ellipticity"]
Backend = Literal["numba", "disba"]

_KINDS = get_args(Kind)
_DENSITY_EXPONENT = {"rayleigh": 2.275, "love": 5.0}  # of earth flattening (Biswas 1972)


class SurfaceWaves:
    """Predicts several curves of one wave and mode, which share the search for roots.

    ``curves`` pairs each kind with its periods, in s and in any order. Calling the object on a
    batch gives one ``(models, periods)`` array for each curve.
    """

    def __init__(
        self,
        curves: Sequence[tuple[Kind, ArrayLike]],
        wave: Wave = "rayleigh",
        mode: int = 0,
        *,
        spherical: bool = True,
        attenuation: bool = True,
        backend: Backend = "numba",
    ) -> None:
        self._kinds = [kind for kind, _ in curves]
        choices = [(wave, Wave), (backend, Backend), *((kind, Kind) for kind in self._kinds)]
        for value, allowed in choices:
            if value not in get_args(allowed):
                raise ValueError(f"{value!r} is not one of {', '.join(get_args(allowed))}")
        if wave == "love" and "ellipticity" in self._kinds:
            raise ValueError("only Rayleigh waves have an ellipticity")
        periods = [np.asarray(values, dtype=float).ravel() for _, values in curves]
        self._periods = np.unique(np.concatenate(periods))
        if mode < 0 or not np.all(np.isfinite(self._periods) & (self._periods > 0)):
            raise ValueError("periods must be positive, and the mode 0 or higher")
        self._columns = [np.searchsorted(self._periods, values) for values in periods]
        self._wants_group = np.zeros(self._periods.size)
        for kind, columns in zip(self._kinds, self._columns, strict=True):
            self._wants_group[columns] += kind == "group"
        self._wave, self._mode, self._backend = wave, mode, backend
        self._spherical, self._attenuation = spherical, attenuation

    def __call__(self, model: LayeredModel) -> list[FloatArray]:
        model = model.batch
        water = model.vs[:1] == 0
        if water[:, 1:].any():
            raise ValueError(
                "dispersion cannot be computed with water below the top layer, as under a "
                "floating ice shelf; leave the dispersion curves out"
            )
        loss = np.zeros((2, model.layers))
        for inverse, q in zip(loss, (model.qp, model.qs), strict=True):
            if self._attenuation and q is not None:
                inverse[:] = 1 / q
        if self._spherical:
            model = model.flattened(_DENSITY_EXPONENT[self._wave])

        values = np.full((3, len(model.vs), self._periods.size), np.nan)
        if self._backend == "numba" and not water.any():
            layers = model.thickness, model.vp, model.vs, model.density
            love = self._wave == "love"
            values = one_mode(*layers, loss, self._periods, self._wants_group, love, self._mode)
            # An overtone can be all but still at the surface, so its H/V is left to disba.
            if self._mode:
                values[2][np.isfinite(values[2])] = np.nan

        curves = []
        for kind, columns in zip(self._kinds, self._columns, strict=True):
            known = values[_KINDS.index(kind)]
            found = known[:, columns]
            if np.isfinite(found.sum()):
                curves.append(found)
                continue
            for row in np.flatnonzero(np.isnan(found).any(axis=1)):
                missing = np.unique(columns[np.isnan(known[row, columns])])
                known[row, missing] = disba_curve(
                    model[row], loss, self._periods[missing], self._wave, kind, self._mode
                )
            found = known[:, columns]
            curves.append(np.where(np.isinf(found), np.nan, found))
        return curves


def dispersion(
    model: LayeredModel,
    periods: ArrayLike,
    wave: Wave = "rayleigh",
    kind: Kind = "phase",
    mode: int = 0,
    *,
    spherical: bool = True,
    attenuation: bool = True,
    backend: Backend = "numba",
) -> FloatArray:
    """Velocity in km/s, or H/V, at each period in s. It is NaN where the mode does not exist.

    The ``"numba"`` back end hands to disba whatever it does not cover or cannot verify.

    >>> rock = LayeredModel([0], [3**0.5], [1], [2.5])
    >>> dispersion(rock, [10], spherical=False).round(4)
    array([0.9194])
    """
    solver = SurfaceWaves(
        [(kind, periods)], wave, mode, spherical=spherical, attenuation=attenuation, backend=backend
    )
    return solver(model)[0].reshape(model.vs.shape[:-1] + np.shape(periods))
