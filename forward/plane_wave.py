"""The motion at a station on flat layers, under a plane P or SV wave from below.

By reciprocity, the motion follows from the tractions that a purely down-going P and a purely
down-going S wave of the half-space would have at the surface. A ratio of its components needs only
the wave that is not the incident one. Under open water the station is on the sea floor.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._lanes import WIDTH
from ._propagator import DOWN_P, DOWN_S, Layers, propagate
from .model import FloatArray, LayeredModel, per_model

Incident = Literal["P", "S"]
ComplexArray = NDArray[np.complex128]
_HELD = 1e-7  # a damping, since at zero frequency nothing else holds floating ice in place


@dataclass(frozen=True)
class Frequencies:
    """Angular frequencies ``j * step - 1j * damping`` for j below ``count``, in rad/s."""

    step: float
    count: int
    damping: float = 0.0

    @property
    def omega(self) -> ComplexArray:
        return np.arange(self.count) * self.step - 1j * self.damping


def _losses(model: LayeredModel, bases: np.ndarray) -> FloatArray:
    """1/Q as ``[P or S, model, layer]``, down to the last layer that has any. A half-space has none."""
    if model.p_loss is None or model.s_loss is None:
        return np.zeros((2, bases.size, 0))
    count = min(np.flatnonzero(model.s_loss.any(axis=0)).max(initial=-1) + 1, bases.min())
    return np.array([model.p_loss[:, :count], model.s_loss[:, :count]])


def _propagated(
    model: LayeredModel,
    top: int,
    bases: np.ndarray,
    start: int,
    extras: FloatArray,
    grid: Frequencies,
    parts: int,
    dtype: type = np.float64,
) -> FloatArray:
    field: FloatArray = np.empty((parts, grid.count, -(-bases.size // WIDTH), WIDTH), dtype)
    layers: Layers = model.thickness, model.vp, model.vs, model.density
    is_submerged, is_fading = top == 1 and start >= DOWN_P, dtype is np.float32
    if is_fading:
        losses = model.p_loss, model.s_loss
        layers += tuple(np.zeros(model.vs.shape) if loss is None else loss for loss in losses)
    propagate(
        layers,
        None if is_fading else _losses(model, bases),
        top,
        bases,
        start,
        is_submerged,
        extras,
        grid.step,
        grid.damping,
        field,
    )
    return field.reshape(parts * grid.count, -1)[:, : bases.size]


def _field(
    model: LayeredModel,
    top: int,
    base: int | np.ndarray,
    p: FloatArray,
    start: int,
    grid: Frequencies,
) -> ComplexArray:
    """(U, N, W, T) on top of the solid layers above ``base``, each as ``[frequency, model]``."""
    parts = _propagated(model, top, np.full(p.size, base), start, p[:, None].copy(), grid, 8)
    parts = parts.reshape(8, grid.count, -1)
    return parts[::2] + 1j * parts[1::2]


def paired(
    model: LayeredModel, slowness: ArrayLike, incident: Incident
) -> tuple[LayeredModel, FloatArray]:
    """A batch with one slowness for each model."""
    model, p = model.batch, np.asarray(slowness, dtype=float).ravel()
    if len(model.vs) == 1 and p.size > 1:
        model = model[np.zeros(p.size, dtype=int)]
    speeds = model.vp if incident == "P" else model.vs
    if not ((p >= 0) & ~(p * speeds.max(axis=1) >= 1)).all():
        raise ValueError(
            f"{'a P' if incident == 'P' else 'an S'} wave of slowness {p.max():g} s/km cannot cross a layer "
            f"with V{incident.lower()} {speeds.max():.2f} km/s; slowness must be in s/km and not negative"
        )
    return model, p + np.zeros(len(model.vs))


def _require_p(incident: Incident) -> None:
    if incident == "S":
        raise ValueError("an S wave does not reach a station on floating ice")


def surface_spectra(
    model: LayeredModel, slowness: ArrayLike, grid: Frequencies, incident: Incident = "P"
) -> tuple[ComplexArray, ComplexArray]:
    """Radial and upward displacement, as ``[frequency, model]``, with the direct wave at time zero.

    The incident wave has unit amplitude. One layer may be water, on top or under ice.
    """
    model, p = paired(model, slowness, incident)
    top, last = model._sea_floor, model.layers - 1
    if top > 1:
        _require_p(incident)
        grid = replace(grid, damping=grid.damping or _HELD)
    from_p, from_s = (_field(model, top, last, p, start, grid) for start in (DOWN_P, DOWN_S))
    if top > 1:
        from_p, from_s = _above_water(model, top - 1, p, from_p, from_s, grid)
    crossed = np.s_[:, int(top == 1) :]
    speeds, other = (model.vp, from_s) if incident == "P" else (model.vs, -from_p)
    q = np.sqrt(speeds[crossed] ** -2 - p[:, None] ** 2)
    delay = np.sum(q[:, :-1] * model.thickness[crossed][:, :-1], axis=1)
    source = 2 * model.density[:, -1] * q[:, -1] * speeds[:, -1]
    scale = source * np.exp(1j * grid.omega[:, None] * delay)
    scale /= from_p[1] * from_s[3] - from_p[3] * from_s[1]
    return -other[1] * scale, other[3] * scale


def _above_water(
    model: LayeredModel,
    water: int,
    p: FloatArray,
    from_p: ComplexArray,
    from_s: ComplexArray,
    grid: Frequencies,
) -> tuple[ComplexArray, ComplexArray]:
    """Continue both solutions from the sea floor to the surface.

    Only the mixture with no shear traction passes through water. The place of the S solution is
    taken by free slip at the base of the ice.
    """
    _, normal, vertical, _ = from_p - from_s * from_p[3] / from_s[3]
    q = np.sqrt(model.vp[:, water] ** -2 - p**2)
    phase = grid.omega[:, None] * q * model.thickness[:, water]
    impedance = model.density[:, water] / q
    cos, sin = np.cos(phase), 1j * np.sin(phase)
    normal, vertical = (
        cos * normal + sin * impedance * vertical,
        cos * vertical + sin * normal / impedance,
    )
    slip, pressed, lifted = (_field(model, 0, water, p, unit, grid) for unit in range(3))
    return normal * pressed + vertical * lifted, slip


def _buried(
    model: LayeredModel,
    depth: float,
    p: FloatArray,
    grid: Frequencies,
    radial: ComplexArray,
    up: ComplexArray,
) -> tuple[ComplexArray, ComplexArray]:
    """The motion ``depth`` km down, from that of the free surface.

    Going down through the layers is going up through their mirror image.
    """
    count = int((model.depths < depth).sum(axis=1).max())
    order = [*range(count - 1, -1, -1), 0]  # the last only fills the half-space's place
    layers: dict[str, Any] = {name: values[:, order] for name, values in per_model(model).items()}
    thickness = np.diff(np.minimum(model.depths, depth), append=depth)[:, order]
    layers["thickness"] = thickness
    mirror = LayeredModel(**layers)
    motion = radial * _field(mirror, 0, count, p, 0, grid) + up * _field(
        mirror, 0, count, p, 2, grid
    )
    return motion[0], motion[2]


def rays(slowness: ArrayLike, incidence: ArrayLike = 0.0, incident: Incident = "P") -> FloatArray:
    """What ``spectral_ratio`` needs of each ray: rows of slowness, and how Q and L mix N and T."""
    p, angle = np.broadcast_arrays(np.ravel(slowness), np.radians(incidence).ravel())
    q, along = (-np.cos(angle), -np.sin(angle)), (-np.sin(angle), np.cos(angle))
    return np.column_stack([p, *q, *along] if incident == "P" else [p, *along, *q])


def spectral_ratio(
    model: LayeredModel,
    ray: FloatArray,
    grid: Frequencies,
    incident: Incident = "P",
    bases: np.ndarray | None = None,
    dtype: type = np.float64,
    depth: float = 0.0,
) -> FloatArray:
    """Q/L of P or L/Q of S, as ``[real parts then imaginary parts, model]``, for a batch.

    ``bases`` are the layers that serve as the models' half-spaces. The sensor is ``depth`` km under
    the surface of the land or the ice. Single precision is for a surrogate of P, whose lossy layers only fade.
    """
    bases = np.full(len(model.vs), model.layers - 1) if bases is None else bases
    top, start = model._sea_floor, DOWN_S if incident == "P" else DOWN_P
    if top <= 1 and not depth:
        return _propagated(model, top, bases, start, ray, grid, 2, dtype)
    p = ray[:, 0] + np.zeros(bases.size)
    # Water passes no shear, so the ratio is that of a free plate of ice, whatever lies below.
    if top > 1:
        _require_p(incident)
        grid, bases, start = replace(grid, damping=grid.damping or _HELD), 0 * bases + top - 1, 0
    elif top:
        raise ValueError("a sensor under the sea floor is not modelled")
    _, normal, _, up = _field(model, 0, bases, p, start, grid)
    radial, up = _buried(model, depth, p, grid, -normal, up) if depth else (-normal, up)
    ratio = (ray[:, 2] * up - ray[:, 1] * radial) / (ray[:, 4] * up - ray[:, 3] * radial)
    return np.concatenate([ratio.real, ratio.imag]).astype(dtype)
