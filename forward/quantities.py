"""The quantities that are reported for a layered model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .model import FloatArray, LayeredModel, Tilt
from .travel_times import moho_times

_MOHO_WINDOW = 5.0  # km above and below the Moho (Wu et al. 2024)
_MANTLE_WINDOW = 50.0  # km under the Moho, over which the anisotropy is averaged


class Quantity(NamedTuple):
    label: str
    units: str
    of: Callable[[LayeredModel], FloatArray]
    period: float = 0.0  # of an azimuth, whose statistics are circular


def _thickness(model: LayeredModel, start: int, stop: int) -> FloatArray:
    return model.thickness[..., start:stop].sum(axis=-1)


def _count(model: LayeredModel, start: int, stop: int) -> FloatArray:
    return (model.thickness[..., start:stop] > 0).sum(axis=-1, dtype=float)


def _crust_time(model: LayeredModel, velocity: FloatArray) -> FloatArray:
    crust = np.s_[..., model.basement : model.moho_index]
    return (model.thickness[crust] / velocity[crust]).sum(axis=-1)


def _mean(model: LayeredModel, values: FloatArray, top: FloatArray, base: FloatArray) -> FloatArray:
    """Between two depths of each model."""
    top, base = top[..., None], base[..., None]
    weights = np.diff(np.clip(model.depths, top, base), append=base)
    return (weights * values).sum(axis=-1) / weights.sum(axis=-1)


def _mean_vs(model: LayeredModel, offset: float) -> FloatArray:
    """Over the window whose top lies ``offset`` km under the Moho."""
    top = model.depths[..., model.moho_index] + offset
    return _mean(model, model.vs, top, top + _MOHO_WINDOW)


def _anisotropy(model: LayeredModel, in_crust: bool) -> FloatArray:
    """The mean through the crystalline crust or the top of the mantle, a gradual Moho left out."""
    vsh, tops, moho = model.vs if model.vsh is None else model.vsh, model.depths, model.moho_index
    values = 100 * (vsh - model.vs) / np.sqrt((2 * model.vs**2 + vsh**2) / 3 + 1e-300)
    if in_crust:
        return _mean(model, values, tops[..., model.basement], tops[..., moho - model.transition])
    top = tops[..., moho + model.transition]
    return _mean(model, values, top, top + _MANTLE_WINDOW)


def _depth_to(model: LayeredModel, vs: float) -> FloatArray:
    """Below the ground, where Vs first reaches this value."""
    is_layer = model.thickness > 0
    is_layer[..., -1] = True
    is_above = np.cumsum(((model.vs >= vs) & is_layer)[..., model.ground :], axis=-1) == 0
    return (model.thickness[..., model.ground :] * is_above).sum(axis=-1)


def _sediment_time(model: LayeredModel) -> FloatArray:
    sediment = np.s_[..., model.ground : model.basement]
    return (model.thickness[sediment] / model.vs[sediment]).sum(axis=-1)


def _lid(model: LayeredModel) -> int:
    if model.lid is None:
        raise ValueError("the mantle has no drop in Vs, as it has under the prior lithosphere")
    return model.lid


def _lower_crust_ratio(model: LayeredModel) -> FloatArray:
    """S over P time through the lowest third of the crystalline crust."""
    crust = np.s_[..., model.basement : model.moho_index]
    bases = np.cumsum(model.thickness[crust], axis=-1)
    inside = np.clip(bases - bases[..., -1:] * 2 / 3, 0, model.thickness[crust])
    return (inside / model.vs[crust]).sum(axis=-1) / (inside / model.vp[crust]).sum(axis=-1)


def _tilt(model: LayeredModel) -> Tilt:
    if model.tilt is None:
        raise ValueError(
            "the crust has no dip and no azimuthal anisotropy, as it has under the prior azimuthal"
        )
    return model.tilt


def _split_time(model: LayeredModel) -> FloatArray:
    """Between slow and fast S over one vertical crossing of the anisotropic layer."""
    tilt, crust = _tilt(model), np.s_[..., model.basement : model.moho_index]
    tops, top, base = model.depths[crust], tilt.top[..., None], tilt.bottom[..., None]
    inside = np.clip(tops + model.thickness[crust], top, base) - np.clip(tops, top, base)
    strength = tilt.anisotropy / 100
    in_plane, across = 1 + strength / 2, 1 + strength * (np.sin(np.radians(tilt.plunge)) ** 2 - 0.5)
    return (inside / model.vs[crust]).sum(axis=-1) * np.abs(1 / across - 1 / in_plane)


QUANTITIES = {
    "moho_depth": Quantity("Moho depth", "km", lambda m: _thickness(m, 0, m.moho_index)),
    "sediment_thickness": Quantity(
        "Sediment thickness", "km", lambda m: _thickness(m, m.ground, m.basement)
    ),
    "crust_vpvs": Quantity(
        "Crustal Vp/Vs", "1", lambda m: _crust_time(m, m.vs) / _crust_time(m, m.vp)
    ),
    "crust_vp": Quantity(
        "Crustal Vp",
        "km/s",
        lambda m: _thickness(m, m.basement, m.moho_index) / _crust_time(m, m.vp),
    ),
    "lowermost_crust_vs": Quantity(
        "Lowermost-crust Vs", "km/s", lambda m: _mean_vs(m, -_MOHO_WINDOW)
    ),
    "uppermost_mantle_vs": Quantity("Uppermost-mantle Vs", "km/s", lambda m: _mean_vs(m, 0)),
    "lower_crust_vpvs": Quantity("Lower-crust Vp/Vs", "1", _lower_crust_ratio),
    "moho_width": Quantity(
        "Moho width",
        "km",
        lambda m: _thickness(m, m.moho_index - m.transition, m.moho_index + m.transition),
    ),
    "ice_thickness": Quantity(
        "Ice thickness", "km", lambda m: (m.thickness * (m.vs > 0))[..., : m.ground].sum(axis=-1)
    ),
    "water_thickness": Quantity(
        "Water thickness", "km", lambda m: (m.thickness * (m.vs == 0)).sum(axis=-1)
    ),
    "crust_layers": Quantity(
        "Layers in the crust", "1", lambda m: _count(m, m.basement, m.moho_index - m.transition)
    ),
    "crust_anisotropy": Quantity("Crustal anisotropy", "%", lambda m: _anisotropy(m, True)),
    "mantle_anisotropy": Quantity("Mantle anisotropy", "%", lambda m: _anisotropy(m, False)),
    "lab_depth": Quantity("Base of the lithosphere", "km", lambda m: _thickness(m, 0, _lid(m))),
    "ps_time": Quantity("Moho Ps delay", "s", lambda m: moho_times(m, 0.06).ps),
    "sediment_time": Quantity("S time through the sediment", "s", _sediment_time),
    "z1p0": Quantity("Depth to Vs 1.0", "km", lambda m: _depth_to(m, 1.0)),
    "z2p5": Quantity("Depth to Vs 2.5", "km", lambda m: _depth_to(m, 2.5)),
    "moho_dip": Quantity("Moho dip", "°", lambda m: _tilt(m).dip),
    "moho_dip_direction": Quantity(
        "Dip direction", "°", lambda m: _tilt(m).dip_direction % 360, 360
    ),
    "split_time": Quantity("Split time", "s", _split_time),
    "fast_axis": Quantity(
        "Fast axis", "°", lambda m: (_tilt(m).trend + 90 * (_tilt(m).anisotropy < 0)) % 180, 180
    ),
    "pmp_time": Quantity("Vertical PmP time", "s", lambda m: moho_times(m).pmp),
    "sms_time": Quantity("Vertical SmS time", "s", lambda m: moho_times(m).sms),
}
OF_THE_SEDIMENT = "sediment_thickness", "sediment_time", "z1p0", "z2p5"
# For a dip and for anisotropy: its size, which is zero where there is none, and its azimuth.
OF_THE_TILT = {"dip": ("moho_dip", "moho_dip_direction"), "anisotropy": ("split_time", "fast_axis")}
# The quantities that have no meaning without the Moho.
OF_THE_MOHO = tuple(
    name for name in QUANTITIES if name.startswith(("moho", "crust", "lower", "upper", "ps"))
)


def reported_quantities(model: LayeredModel) -> dict[str, FloatArray]:
    """Moho depth, crustal Vp/Vs and the rest, by name. Ice, water, anisotropy and so on appear only if present.

    Parameters
    ----------
    model : LayeredModel
        One model or a batch.

    Examples
    --------
    >>> crust = LayeredModel([35, 0], [6.3, 8.0], [3.6, 4.5], [2.8, 3.3], moho=1)
    >>> float(reported_quantities(crust)["crust_vpvs"].round(2))
    1.75
    """
    fluid = model.batch.vs[0, : model.ground] == 0
    absent = {"pmp_time", "sms_time", "crust_layers"} | (
        set() if model.transition else {"moho_width"}
    )
    absent |= {"ice_thickness"} if fluid.all() else set()
    absent |= set() if fluid.any() else {"water_thickness"}
    absent |= {"crust_anisotropy", "mantle_anisotropy"} if model.vsh is None else set()
    absent |= {"lab_depth"} if model.lid is None else set()
    absent |= set() if model.tilt else {name for pair in OF_THE_TILT.values() for name in pair}
    return {name: quantity.of(model) for name, quantity in QUANTITIES.items() if name not in absent}
