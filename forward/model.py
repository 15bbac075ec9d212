"""A stack of flat, uniform layers over a half-space, or a batch of such stacks."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

FloatArray = NDArray[np.floating[Any]]

EARTH_RADIUS = 6370.0  # km; the value in Herrmann's surfdisp96
_PROPERTIES = ("thickness", "vp", "vs", "density")
_OPTIONAL = ("vsh", "p_loss", "s_loss")


@kernel
def layer_at(thickness: FloatArray, depth: FloatArray, layer: int, margin: float) -> np.ndarray:
    """Each model's layer at ``depth``, or ``margin`` under the top of ``layer`` if that is deeper.

    One depth may serve all.
    """
    models, layers = thickness.shape
    found = np.zeros(models, np.int64)
    for i in range(models):
        wanted = max(depth[i % depth.size], thickness[i, :layer].sum() + margin)
        base = thickness[i, 0]
        while found[i] < layers - 1 and base <= wanted:
            found[i] += 1
            base += thickness[i, found[i]]
    return found


@kernel
def _sampled(values: FloatArray, tops: FloatArray, depths: FloatArray) -> FloatArray:
    found = np.empty((len(values), depths.size))
    for i in range(len(values)):
        layer = 0
        for j, depth in enumerate(depths):
            layer = layer if tops[i, layer] <= depth else 0
            while layer < tops.shape[1] - 1 and tops[i, layer + 1] <= depth:
                layer += 1
            found[i, j] = values[i, layer]
    return found


@dataclass(frozen=True, eq=False)
class Tilt:
    """What makes a crust differ with direction: a dipping Moho, and a layer of hexagonal anisotropy.

    Each value is a number, or has one entry for each model of a batch. The layers' velocities are the mean ones.

    Parameters
    ----------
    dip : float or array
        Of the Moho, in degrees from the horizontal. Its depth is that under the station.
    dip_direction : float or array
        The azimuth in which it deepens, in degrees.
    anisotropy : float or array
        In per cent of Vp and of Vs, from the slowest to the fastest. Under zero the axis is slow.
    trend : float or array
        The azimuth of the axis of symmetry, in degrees.
    plunge : float or array
        Its angle under the horizontal in that direction, in degrees.
    top : float or array
        The depth of the anisotropic layer's top, in km. It lies within the crystalline crust.
    bottom : float or array
        That of its base. By default it fills that crust.
    basement_dip, basement_dip_direction : float or array
        The same for the base of the sediment. Its reverberations stay those of a level one.

    Examples
    --------
    >>> tilt = Tilt(dip=10, dip_direction=120)
    >>> crust = LayeredModel([30, 0], [6.2, 8.0], [3.55, 4.5], [2.75, 3.3], moho=1, tilt=tilt)
    """

    dip: Any = 0.0
    dip_direction: Any = 0.0
    anisotropy: Any = 0.0
    trend: Any = 0.0
    plunge: Any = 0.0
    top: Any = 0.0
    bottom: Any = np.inf
    basement_dip: Any = 0.0
    basement_dip_direction: Any = 0.0


@dataclass(frozen=True, eq=False)
class LayeredModel:
    """Layers from the top downward. The last is the half-space, whose thickness is ignored.

    Parameters
    ----------
    thickness : array
        In km, with the shape ``(layers,)`` for one model and ``(models, layers)`` for a batch.
    vp : array
        In km/s, at a period of 1 s.
    vs : array
        Likewise. Water has 0, and a station under open water stands on the sea floor.
    density : array
        In g/cm³.
    qp : array, optional
        One value a layer for the whole batch, which attenuates surface waves.
    qs : array, optional
        Likewise.
    moho : int, optional
        The number of layers above the Moho.
    basement : int
        The number above the crystalline crust.
    ground : int
        The number above the sediment; that is, of ice and water.
    transition : int
        The layers that a gradual Moho takes up on each side.
    vsh : array, optional
        In km/s, for radial anisotropy. ``vs`` is then Vsv, and only Love waves feel Vsh.
    lid : int, optional
        The number of layers above the base of the lithosphere.
    p_loss : array, optional
        1/Q of P body waves, in the shape of ``vs``. Without it they are elastic.
    s_loss : array, optional
        The same for S.
    tilt : Tilt, optional
        A dip and an azimuthal anisotropy. Only ``azimuthal_receiver_functions`` feels them.

    Examples
    --------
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
    vsh: FloatArray | None = field(default=None, metadata={"added": True})
    lid: int | None = field(default=None, metadata={"added": True})
    p_loss: FloatArray | None = field(default=None, metadata={"added": True})
    s_loss: FloatArray | None = field(default=None, metadata={"added": True})

    tilt: Tilt | None = field(default=None, metadata={"added": True})

    def __post_init__(self) -> None:
        for name in (*_PROPERTIES, "qp", "qs", *_OPTIONAL):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.ascontiguousarray(values, dtype=np.float64))
        shape = self.vs.shape
        if not shape == self.thickness.shape == self.vp.shape == self.density.shape:
            raise ValueError("thickness, vp, vs and density must have one and the same shape")
        for name in _OPTIONAL:
            if (values := getattr(self, name)) is not None and values.shape != shape:
                raise ValueError(f"{name} must have the shape of vs")
        if self.tilt and any(
            getattr(v, "shape", None) != shape[:-1] for v in vars(self.tilt).values()
        ):
            each = (np.broadcast_to(v, shape[:-1]).astype(float) for v in vars(self.tilt).values())
            object.__setattr__(self, "tilt", Tilt(*each))
        if len(shape) > 2 or shape[-1] == 0:
            raise ValueError(f"a model has the shape (layers,) or (models, layers), not {shape}")
        if any(q is not None and q.shape != shape[-1:] for q in (self.qp, self.qs)):
            raise ValueError("qp and qs must hold one value for each layer")
        if self.moho is not None and not self.basement < self.moho < shape[-1]:
            raise ValueError("moho must count the layers above it, at least one of them crust")

    def __getitem__(self, index: Any) -> Self:
        """Some models of a batch. ``model[None]`` makes one model a batch of one."""
        tilt = self.tilt and Tilt(*(values[index] for values in vars(self.tilt).values()))
        return replace(self, tilt=tilt, **{name: v[index] for name, v in per_model(self).items()})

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
        """A batch for body waves, in which the layer that holds each model's ``depth`` is its half-space."""
        return truncated(
            self.batch, layer_at(self.batch.thickness, np.ravel(depth).astype(float), 0, 0.0)
        )

    @property
    def _sea_floor(self) -> int:
        """The first layer under the water, or 0 if there is none."""
        vs = self.vs[0] if self.vs.ndim == 2 else self.vs
        if np.count_nonzero(vs) == vs.size:
            return 0
        if (water := np.flatnonzero(vs == 0)).size > 1:
            raise ValueError("a model takes at most one layer of water")
        return int(water[0]) + 1

    def at(self, name: str, depths: FloatArray) -> FloatArray:
        """``"vp"``, ``"vs"`` or ``"density"`` at the given depths, for each model."""
        values, tops = np.atleast_2d(getattr(self, name), self.depths)
        rows = _sampled(values, tops, np.ravel(depths).astype(float))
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
            vsh=None if self.vsh is None else self.vsh * stretch,
            density=self.density * np.exp(-density_exponent * np.log(stretch)),
        )


def per_model(model: LayeredModel) -> dict[str, Any]:
    """The arrays that each model of a batch has of its own, by name."""
    return {n: v for n in (*_PROPERTIES, *_OPTIONAL) if (v := getattr(model, n)) is not None}


def truncated(models: LayeredModel, bases: np.ndarray) -> LayeredModel:
    """A batch for body waves, whose half-spaces are the layers ``bases``. A shorter model repeats its own."""
    index = np.minimum(np.arange(bases.max() + 1), bases[:, None])
    kept: dict[str, Any] = {
        n: np.take_along_axis(v, index, 1) for n, v in per_model(models).items()
    }
    return LayeredModel(**kept | {"thickness": kept["thickness"] * (index < bases[:, None])})
