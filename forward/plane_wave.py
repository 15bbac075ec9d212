"""The surface motion of elastic layers under a plane P wave from below.

By reciprocity, the motion follows from the tractions that a purely down-going P and a purely
down-going S wave of the half-space would have at the surface. The ratio R/Z needs the S wave only.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._propagator import climb
from .model import FloatArray, LayeredModel

ComplexArray = NDArray[np.complex128]


@dataclass(frozen=True)
class Frequencies:
    """Angular frequencies ``j * step - 1j * damping`` for j below ``count``, in rad/s."""

    step: float
    count: int
    damping: float = 0.0

    @property
    def omega(self) -> ComplexArray:
        return np.arange(self.count) * self.step - 1j * self.damping


def _down_going(model: LayeredModel, p: FloatArray, wave: str) -> FloatArray:
    """(U, N, W, T) of a down-going wave in the half-space."""
    rho, vs = model.density[:, -1], model.vs[:, -1]
    g = 2 * rho * vs**2 * p
    if wave == "S":
        q = np.sqrt(vs**-2 - p**2)
        return np.array([q, -g * q, -p, rho - g * p]).T.copy()
    q = np.sqrt(model.vp[:, -1] ** -2 - p**2)
    return np.array([p, rho - g * p, q, g * q]).T.copy()


def _through(
    model: LayeredModel,
    layers: slice,
    p: FloatArray,
    start: FloatArray,
    grid: Frequencies,
    ratio: bool = False,
) -> FloatArray:
    arrays = model.thickness, model.vp, model.vs, model.density
    h, vp, vs, rho = (np.ascontiguousarray(values[:, layers]) for values in arrays)
    column = p.reshape(-1, 1).copy()
    parts = climb(h, vp, vs, rho, column, start, grid.step, grid.damping, grid.count, ratio)
    return parts[..., : p.size]


def _field(
    model: LayeredModel, layers: slice, p: FloatArray, start: FloatArray, grid: Frequencies
) -> ComplexArray:
    """(U, N, W, T) on top of some solid layers, each as ``[frequency, model]``."""
    parts = _through(model, layers, p, start, grid)
    return parts[::2] + 1j * parts[1::2]


def _paired(model: LayeredModel, slowness: ArrayLike) -> tuple[LayeredModel, FloatArray]:
    """A batch with one slowness for each model."""
    model, p = model.batch, np.asarray(slowness, dtype=float).ravel()
    if len(model.vs) == 1 and p.size > 1:
        model = model[np.zeros(p.size, dtype=int)]
    fastest = model.vp.max(axis=1 if p.size > 1 else None)
    if not ((p >= 0) & ~(p * fastest >= 1)).all():
        raise ValueError(
            f"a P wave of slowness {p.max():g} s/km cannot cross a layer with Vp "
            f"{model.vp.max():.2f} km/s; slowness must be in s/km and not negative"
        )
    return model, p + np.zeros(len(model.vs))


def surface_spectra(
    model: LayeredModel, slowness: ArrayLike, grid: Frequencies
) -> tuple[ComplexArray, ComplexArray]:
    """Radial and upward displacement, as ``[frequency, model]``, with direct P at time zero.

    The incident wave has unit amplitude. One layer may be water, on top or under ice. The motion
    is always that of the model's top, so under open water it is not the sea floor's.
    """
    model, p = _paired(model, slowness)
    water = np.flatnonzero(model.vs[0] == 0)
    if water.size > 1:
        raise ValueError("the plane-wave response takes at most one layer of water")
    if water.size:  # at zero frequency nothing holds floating ice in place
        grid = replace(grid, damping=max(grid.damping, 1e-7))
    rock = slice(water[0] + 1 if water.size else 0, -1)
    from_p, from_s = (_field(model, rock, p, _down_going(model, p, w), grid) for w in "PS")
    if water.size:
        from_p, from_s = _above_water(model, int(water[0]), p, from_p, from_s, grid)
    q = np.sqrt(model.vp**-2 - p[:, None] ** 2)
    delay = np.sum(q[:, :-1] * model.thickness[:, :-1], axis=1)
    source = 2 * model.density[:, -1] * q[:, -1] * model.vp[:, -1]
    scale = source * np.exp(1j * grid.omega[:, None] * delay)
    scale /= from_p[1] * from_s[3] - from_p[3] * from_s[1]
    return -from_s[1] * scale, from_s[3] * scale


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
    slip, pressed, lifted, sheared = (
        _field(model, slice(0, water), p, np.tile(unit, (p.size, 1)), grid) for unit in np.eye(4)
    )
    return normal * pressed + vertical * lifted, slip if water else sheared


def spectral_ratio(model: LayeredModel, slowness: ArrayLike, grid: Frequencies) -> FloatArray:
    """R/Z as ``[real parts then imaginary parts, model]``."""
    model, p = _paired(model, slowness)
    if (model.vs[0] == 0).any():
        radial, vertical = surface_spectra(model, p, grid)
        return np.concatenate([(radial / vertical).real, (radial / vertical).imag])
    parts = _through(model, slice(0, -1), p, _down_going(model, p, "S"), grid, ratio=True)
    return parts.reshape(2 * grid.count, p.size)
