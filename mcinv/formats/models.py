"""Reads and writes layered models: model96, or a table of thickness, Vp, Vs and density."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mcinv.errors import InputError, Remarks
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.priors.units import MAX_LAYERS

from .files import PathLike, read_text, write_file
from .table import Table, read_table, write_table

_HEADINGS = {
    "qp": "qp",
    "qs": "qs",
    "vp": "vp|alpha|p",
    "vs": "vs|beta",
    "density": r"rho|dens\w*|ρ",
    "thickness": r"h|thick\w*|dz",
    "depth": "depth|z|top",
}
_ORDER = ["thickness", "vp", "vs", "density", "qp", "qs"]
_MODEL96_HEADER = """MODEL.01
{title}
ISOTROPIC
KGS
SPHERICAL EARTH
1-D
CONSTANT VELOCITY
LINE08
LINE09
LINE10
LINE11
H(KM) VP(KM/S) VS(KM/S) RHO(GM/CC) QP QS ETAP ETAS FREFP FREFS
"""
_ELASTIC = 1e9  # the Q of a layer that does not attenuate


def read_model(path: PathLike, moho_depth: float | None = None) -> LayeredModel:
    """A model from a file. The Moho is the interface nearest ``moho_depth``, in km.

    Without that, it is the largest rise in Vs to 4 km/s or more in the top 100 km.
    """
    return parse_model(Path(path), Remarks(), moho_depth)


def parse_model(path: Path, remarks: Remarks, moho_depth: float | None = None) -> LayeredModel:
    lines = [
        line.strip().upper() for line in read_text(path, Remarks(), 5_000_000).split("\n", 12)[:12]
    ]
    is_model96 = lines[0].startswith("MODEL") and len(lines) == 12 and "KGS" in lines
    if is_model96 and (lines[2], lines[6]) != ("ISOTROPIC", "CONSTANT VELOCITY"):
        raise InputError(f"{path}: only isotropic model96 files of constant velocity are read")
    table = read_table(path, remarks, MAX_LAYERS, skip=12 * is_model96)
    where = table.locate(_HEADINGS, _ORDER, 4)
    if missing := [name for name in _ORDER[:4] if name not in where]:
        raise InputError(
            f"{path}: no column of {missing[0]}; a model has thickness, Vp, Vs and density"
        )
    thickness, vp, vs, density = (table.numbers(where[name]) for name in _ORDER[:4])
    for name, values in ("Vp", vp), ("Vs", vs), ("density", density):
        if np.max(values) > 100:
            values /= 1000
            remarks.notes.append(f"{path.name}: turned {name} from SI units")
    if " m " in table.heading(where["thickness"]):
        thickness /= 1000
        remarks.notes.append(f"{path.name}: turned thickness from m into km")
    thickness[-1] = 0
    total = thickness + vp + vs + density
    table.require(np.isfinite(total), total, "a value is missing")
    fits = (thickness >= 0) & (np.cumsum(thickness) < 2900)
    table.require(fits, thickness, "thickness {} is negative, or not in km")
    table.require((vp > 0.1) & (vp < 14), vp, "Vp {} is not in km/s; check the column order")
    table.require(
        (vs >= 0) & (vs < vp / 1.15),
        vs,
        "Vs {} is impossible beside its Vp; check the column order",
    )
    table.require((density > 0.2) & (density < 7), density, "density {} is not in g/cm³")
    if vs[-1] == 0:
        raise table.error(-1, "the half-space must be solid")
    qp, qs = (_quality(table, where[name]) if "qs" in where else None for name in ("qp", "qs"))
    model = with_interfaces(LayeredModel(thickness, vp, vs, density, qp, qs), moho_depth)
    depths = model.depths
    moho = f"Moho at {depths[model.moho]:g} km" if model.moho else "no Moho"
    remarks.notes.append(
        f"{path.name}: {model.layers} layers, {'elastic' if qs is None else 'with Q'}; {moho}; "
        f"crystalline crust from {depths[model.basement]:g} km"
    )
    return model


def _quality(table: Table, column: int) -> FloatArray:
    q = table.numbers(column)
    table.require(q >= 0, q, "Q of {} is not possible")
    return np.where(q >= 1, q, 1 / np.maximum(q, 1 / _ELASTIC))  # under 1, it is 1/Q


def with_interfaces(model: LayeredModel, moho_depth: float | None = None) -> LayeredModel:
    """The model with its ground surface, basement and Moho marked, from its velocities."""
    vs, depths = model.vs, model.depths
    rise = np.diff(vs, prepend=vs[0])
    ground = int(np.argmax(model.density > 1.1))  # under ice and water
    index = np.arange(model.layers)
    if moho_depth is not None and model.layers > 1:
        moho = 1 + int(np.argmin(np.abs(depths[1:] - moho_depth)))
    else:
        candidates = (
            (vs >= 4.0) & (vs - rise < 4.3) & (rise > 0) & (depths < 100) & (index > ground)
        )
        if not candidates.any():
            return replace(model, ground=ground, basement=ground)
        # Where a gradient is cut into equal steps, the middle one.
        largest = np.flatnonzero(candidates & (rise > 0.99 * rise[candidates].max()))
        moho = int(largest[largest.size // 2])
    # Sediment is what lies above the largest rise that leaves Vs under 2.9 km/s behind for good.
    cover = (index > ground) & (index < moho) & (vs - rise < 2.9) & (vs >= 2.6) & (depths < 15)
    basement = int(np.argmax(np.where(cover, rise, 0))) if (cover & (rise > 0.1)).any() else ground
    return replace(model, moho=moho, basement=min(basement, moho - 1), ground=min(ground, moho - 1))


def write_model(path: Path, model: LayeredModel) -> None:
    columns = {
        "thickness_km": model.thickness,
        "vp_km_s": model.vp,
        "vs_km_s": model.vs,
        "density_g_cm3": model.density,
    }
    if model.qp is not None and model.qs is not None:
        columns |= {"qp": model.qp, "qs": model.qs}
    write_table(path, columns, "The last row is the half-space.")


def write_model96(path: Path, model: LayeredModel, title: str) -> None:
    q = [np.zeros(model.layers) if values is None else values for values in (model.qp, model.qs)]
    rows = [
        " ".join(f"{value:10.4f}" for value in (*row, 0, 0, 1, 1))
        for row in zip(model.thickness, model.vp, model.vs, model.density, *q, strict=True)
    ]
    write_file(path, _MODEL96_HEADER.format(title=" ".join(title.split())) + "\n".join(rows) + "\n")
