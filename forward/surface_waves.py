"""Phase velocity, group velocity, ellipticity and amplification of Rayleigh and Love waves."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ._disba import disba_curve
from ._modes import one_mode
from .model import FloatArray, LayeredModel

Wave = Literal["rayleigh", "love"]
Kind = Literal["phase", "group", "ellipticity", "amplification"]
Backend = Literal["numba", "disba"]

RATIOS = "ellipticity", "amplification"  # the kinds that are not velocities
_KINDS = get_args(Kind)
_DENSITY_EXPONENT = {"rayleigh": 2.275, "love": 5.0}  # of earth flattening (Biswas 1972)


def _isotropic_twin(model: LayeredModel) -> LayeredModel:
    """The isotropic model that has just the same Love waves (Anderson 1962)."""
    if model.vsh is None:
        return model
    ratio = np.divide(model.vsh, model.vs, out=np.ones(model.vs.shape), where=model.vs > 0)
    return LayeredModel(model.thickness * ratio, model.vp * ratio, model.vsh, model.density / ratio)


class SurfaceWaves:
    """Predicts several curves of one wave and mode, which share the search for roots.

    ``curves`` pairs each kind with its periods, in s and in any order. Calling the object on a
    batch gives one ``(models, periods)`` array for each curve. An amplification is not yet divided by
    that of a reference.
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
        self._ratios = [kind for kind in self._kinds if kind in RATIOS]
        if wave == "love" and self._ratios:
            raise ValueError(f"only Rayleigh waves have an {self._ratios[0]}")
        periods = [np.asarray(values, dtype=float).ravel() for _, values in curves]
        self._periods = np.unique(np.concatenate(periods))
        if mode < 0 or not np.all(np.isfinite(self._periods) & (self._periods > 0)):
            raise ValueError("periods must be positive, and the mode 0 or higher")
        self._columns = [np.searchsorted(self._periods, values) for values in periods]
        self._wants_group = np.zeros(self._periods.size)
        for kind, columns in zip(self._kinds, self._columns, strict=True):
            self._wants_group[columns] += kind in ("group", "amplification")
        self._wave, self._mode, self._backend = wave, mode, backend
        self._spherical, self._attenuation = spherical, attenuation

    def __call__(self, model: LayeredModel) -> list[FloatArray]:
        model = model.batch
        top = model._sea_floor
        if top > 1 and (self._backend == "disba" or self._ratios):
            raise ValueError(
                "under floating ice only phase and group velocities can be computed, and not by disba"
            )
        loss = np.zeros((2, model.layers))
        for inverse, q in zip(loss, (model.qp, model.qs), strict=True):
            if self._attenuation and q is not None:
                inverse[:] = 1 / q
        if self._spherical:
            model = model.flattened(_DENSITY_EXPONENT[self._wave])
        if self._wave == "love":
            model = _isotropic_twin(model)

        values = np.full((4, len(model.vs), self._periods.size), np.nan)
        if self._backend == "numba" or top or "amplification" in self._kinds:
            layers = model.thickness, model.vp, model.vs, model.density
            wave = self._wave == "love", self._mode, top
            values = one_mode(*layers, loss, self._periods, self._wants_group, *wave)
        # disba has no amplitudes, no ice shelf, and no H/V of the sea floor.
        others = () if top > 1 else _KINDS[: 2 if top else 3]
        if self._backend == "disba":
            values[: len(others)] = np.nan
        elif self._mode and not top:  # an overtone can be all but still at the surface
            values[2][np.isfinite(values[2])] = np.nan

        curves = []
        for kind, columns in zip(self._kinds, self._columns, strict=True):
            known = values[_KINDS.index(kind)]
            found = known[:, columns]
            if np.isfinite(found.sum()):
                curves.append(found)
                continue
            for row in np.flatnonzero(np.isnan(found).any(axis=1) & (kind in others)):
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
    reference: LayeredModel | None = None,
) -> FloatArray:
    """Velocity in km/s, or H/V, at each period in s. It is NaN where the mode does not exist.

    An ``"amplification"`` is the vertical amplitude over that on the model ``reference``, at an equal
    flux of energy. Under floating ice the modes are those of the sea floor, and not the plate's own.

    The ``"numba"`` back end hands to disba whatever it does not cover or cannot verify.

    Parameters
    ----------
    model : LayeredModel
        One model or a batch.
    periods : array
        In s.
    wave : {"rayleigh", "love"}
    kind : {"phase", "group", "ellipticity", "amplification"}
    mode : int
        0 is the fundamental mode.
    spherical : bool
        Whether the earth is spherical or flat.
    attenuation : bool
        Whether to allow for the model's Q.
    backend : {"numba", "disba"}
        The second is hundreds of times slower.
    reference : LayeredModel, optional
        For an amplification.

    Examples
    --------
    >>> rock = LayeredModel([0], [3**0.5], [1], [2.5])
    >>> dispersion(rock, [10], spherical=False).round(4)
    array([0.9194])
    """
    solver = SurfaceWaves(
        [(kind, periods)], wave, mode, spherical=spherical, attenuation=attenuation, backend=backend
    )
    if (kind == "amplification") != (reference is not None):
        raise ValueError("an amplification needs a reference model, and nothing else takes one")
    values = solver(model)[0] / (solver(reference)[0] if reference else 1)
    return values.reshape(model.vs.shape[:-1] + np.shape(periods))
