"""A stack of flat, uniform layers over a half-space, or a batch of such stacks."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ._jit import kernel

FloatArray = NDArray[np.floating[Any]]

EARTH_RADIUS = 6370.0  # km; the value in Herrmann's surfdisp96
_PROPERTIES = ("thickness", "vp", "vs", "density")


@kernel
def _above(
    thickness: FloatArray, vp: FloatArray, vs: FloatArray, density: FloatArray, depth: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """A model that needs fewer layers than the others repeats its half-space, with no thickness."""
    models, layers = vs.shape
    last = np.zeros(models, np.int64)
    for i in range(models):
        base = thickness[i, 0]
        while last[i] < layers - 1 and base <= depth[i]:
            last[i] += 1
            base += thickness[i, last[i]]
    cut = np.empty((4, models, last.max() + 1))
    for i in range(models):
        for j in range(cut.shape[2]):
            k = min(j, last[i])
            cut[0, i, j] = thickness[i, j] if j < last[i] else 0.0
            cut[1, i, j], cut[2, i, j], cut[3, i, j] = vp[i, k], vs[i, k], density[i, k]
    return cut[0], cut[1], cut[2], cut[3]


@dataclass(frozen=True, eq=False)
class LayeredModel:
    """Layers from the station downward. The last is the half-space, whose thickness is ignored.

    ``thickness`` (km), ``vp`` and ``vs`` (km/s, at 1 s) and ``density`` (g/cm³) have the shape
    ``(layers,)`` for one model and ``(models, layers)`` for a batch. Water has ``vs = 0``.
    ``qp`` and ``qs`` hold one value a layer for the whole batch; without them it is elastic.

    ``moho``, ``basement`` and ``ground`` count the layers above the Moho, above the crystalline
    crust, and above the sediment (that is, of ice and water). A gradual Moho takes up ``transition``
    layers on each side.

    >>> model = LayeredModel([30, 0], [6.2, 8.0], [3.55, 4.5], [2.75, 3.3], moho=1)
    >>> float(model.depths[model.moho])
    30.0
    """

    thickness: FloatArray
    vp: FloatArray
    vs: FloatArray
    density: FloatArray
    qp: FloatArray | None = None
    qs: FloatArray | None = None
    moho: int | None = None
    basement: int = 0
    ground: int = 0
    transition: int = 0

    def __post_init__(self) -> None:
        for name in (*_PROPERTIES, "qp", "qs"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.ascontiguousarray(values, dtype=np.float64))
        shape = self.vs.shape
        if not shape == self.thickness.shape == self.vp.shape == self.density.shape:
            raise ValueError("thickness, vp, vs and density must have one and the same shape")
        if len(shape) > 2 or shape[-1] == 0:
            raise ValueError(f"a model has the shape (layers,) or (models, layers), not {shape}")
        if any(q is not None and q.shape != shape[-1:] for q in (self.qp, self.qs)):
            raise ValueError("qp and qs must hold one value for each layer")
        if self.moho is not None and not self.basement < self.moho < shape[-1]:
            raise ValueError("moho must count the layers above it, at least one of them crust")

    def __getitem__(self, index: Any) -> Self:
        """Some models of a batch. ``model[None]`` makes one model a batch of one."""
        return replace(self, **{name: getattr(self, name)[index] for name in _PROPERTIES})

    @property
    def batch(self) -> Self:
        """This model with a leading axis of models, whether or not it had one."""
        return self if self.vs.ndim == 2 else self[None]

    @property
    def layers(self) -> int:
        """The number of layers, the half-space included."""
        return int(self.vs.shape[-1])

    @property
    def depths(self) -> FloatArray:
        """The depth of the top of each layer, in km."""
        return np.cumsum(self.thickness, axis=-1) - self.thickness

    @property
    def moho_index(self) -> int:
        """``moho``, for calculations that cannot do without it."""
        if self.moho is None:
            raise ValueError("this model has no Moho: give moho, the number of layers above it")
        return self.moho

    def above(self, depth: FloatArray) -> "LayeredModel":
        """An elastic batch in which the layer that holds each model's ``depth`` is its half-space."""
        model = self.batch
        return LayeredModel(*_above(model.thickness, model.vp, model.vs, model.density, depth))

    def at(self, name: str, depths: FloatArray) -> FloatArray:
        """``"vp"``, ``"vs"`` or ``"density"`` at the given depths, for each model."""
        values, tops = np.atleast_2d(getattr(self, name), self.depths)
        rows = [v[np.searchsorted(top[1:], depths, "right")] for v, top in zip(values, tops)]  # noqa: B905
        return np.reshape(rows, self.vs.shape[:-1] + np.shape(depths))

    def flattened(self, density_exponent: float) -> Self:
        """The flat model whose surface waves match this one's on a sphere.

        After Schwab & Knopoff (1972), with the density mapping of Biswas (1972).
        """
        thickness = self.thickness.copy()
        thickness[..., -1] = 1.0  # as in surfdisp96, the half-space is mapped near its top
        base = EARTH_RADIUS - np.cumsum(thickness, axis=-1)
        stretch = EARTH_RADIUS / (base + 0.5 * thickness)
        return replace(
            self,
            thickness=EARTH_RADIUS * np.log1p(thickness / base),
            vp=self.vp * stretch,
            vs=self.vs * stretch,
            density=self.density * np.exp(-density_exponent * np.log(stretch)),
        )
