"""Reads and writes layered models: model96, or a table of thickness or depth, Vp, Vs and density."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mcinv.errors import InputError, Remarks
from mcinv.formats.files import PathLike, read_text, require_at_most, write_file
from mcinv.formats.tables.table import Table, number, read_table, write_table
from mcinv.forward.model import FloatArray, LayeredModel, per_model
from mcinv.priors.units import MAX_LAYERS

_NAMES = "vpvs", "qp", "qs", "vp", "vsh", "vs", "density", "thickness", "bottom", "depth"
_DEEPEST = 1000.0  # km; nodes under this are left out
_GRADIENT_STEP = 0.02  # km/s in Vs, between the layers into which a gradient is cut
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

    Parameters
    ----------
    path : path
        model96, or a table of thickness in km, Vp and Vs in km/s, and density in g/cm³.
    moho_depth : float, optional
        In km.

    Examples
    --------
    >>> model = mcinv.read_model("out/demo/mean_model.txt")
    >>> round(model.depths[model.moho])
    35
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
    where = table.locate(_NAMES, _ORDER, 4)
    extent = next((name for name in ("thickness", "depth", "bottom") if name in where), "thickness")
    known = set(where) | ({"vp", "vs"} if "vpvs" in where and {"vp", "vs"} & set(where) else set())
    if missing := [name for name in (extent, *_ORDER[1:4]) if name not in known]:
        raise InputError(
            f"{path}: no column of {missing[0]}; a model has thickness, Vp, Vs and density"
        )
    table.name_unused({k: v for k, v in where.items() if k != "qp" or "qs" in where}, is_model96)
    first = table.numbers(where[extent], [*table.text(where[extent])[:-1], "nan"])[:-1]
    last = np.nan_to_num(number(table.text(where[extent])[-1]) or 0)
    never_falls = first.size > 0 and bool(np.all(np.diff([*first, last]) >= 0)) and last > 0
    if not table.headings and not is_model96 and never_falls:
        if first[0] == 0 or path.suffix.lower() in (".tvel", ".nd"):
            extent, where["depth"] = "depth", 0
            table.warn("the first column starts at 0 and never falls, so it is taken as depths")
        elif first.size > 1 and np.all(np.diff([*first, last]) > 0):
            table.warn(
                "the first column is taken as thicknesses, though it rises as depths do; a heading settles it"
            )
    scale = table.unit(where[extent], "length") or 1
    lengths = np.append(first, last) * scale
    if extent != "thickness":
        table.require(
            np.diff(lengths, prepend=0) >= 0
            if extent == "depth"
            else np.append(np.diff(lengths[:-1], prepend=0) >= 0, True),
            lengths,
            "depth {} lies above the one before it, or is missing",
        )
        table, lengths = table.only(lengths <= _DEEPEST), lengths[lengths <= _DEEPEST]
        if lengths.size <= first.size:
            table.warn(f"left out what lies deeper than {_DEEPEST:g} km")
        if not lengths.size or (extent == "depth" and lengths[0] > 0):
            raise InputError(
                f"{path}: the depths must be in km and start at 0; if they are of the layers' bases, head them bottom"
            )

    def column(name: str, kind: str) -> FloatArray:
        is_si = np.nanmax(table.numbers(where[name]), initial=0) > 100
        return table.measures(where[name], kind, 1e-3 if is_si else 1)

    vp = (
        column("vp", "speed")
        if "vp" in where
        else column("vs", "speed") * table.numbers(where["vpvs"])
    )
    vs = column("vs", "speed") if "vs" in where else vp / table.numbers(where["vpvs"])
    density = column("density", "density")
    thickness = {
        "thickness": lengths,
        "bottom": np.diff(lengths, prepend=0),
        "depth": np.diff(lengths, append=0),
    }[extent]
    thickness[-1] = 0
    total = thickness + vp + vs + density
    table.require(np.isfinite(total), total, "a value is missing")
    fits = (thickness >= 0) & (np.cumsum(thickness) < 2900)
    table.require(
        fits, thickness, "thickness {} is negative, or not in km; a heading can state the unit"
    )
    table.require((vp > 0.1) & (vp < 14), vp, "Vp {} is not in km/s; check the column order")
    table.require(
        (vs >= 0) & (vs < vp / 1.15),
        vs,
        "Vs {} is impossible beside its Vp; check the column order",
    )
    table.require((density > 0.2) & (density < 7), density, "density {} is not in g/cm³")
    if vs[-1] == 0:
        raise table.error(-1, "the half-space must be solid")
    qs = _quality(table, where["qs"]) if "qs" in where else None
    qp = None if qs is None else _quality(table, where["qp"]) if "qp" in where else 2.25 * qs
    if qs is not None and "qp" not in where:
        table.note("took Qp as 9/4 of Qs")
    vsh = column("vsh", "speed") if "vsh" in where else None
    if vsh is not None:
        table.require(np.abs(vsh - vs) <= 0.5 * vs, vsh, "Vsh {} is impossible beside its Vs")
    model = LayeredModel(thickness, vp, vs, density, qp, qs, vsh=vsh)
    if extent == "depth" and (0 in thickness[:-1] or path.suffix.lower() in (".tvel", ".nd")):
        table.note("the depths are nodes, between which the values are linear")
        model = _between_nodes(model)
        require_at_most(model.layers, MAX_LAYERS, "layers", path)
    elif extent == "depth":
        table.note("each depth is taken as the top of a uniform layer")
    model = with_interfaces(model, moho_depth)
    depths = model.depths
    moho = f"Moho at {depths[model.moho]:g} km" if model.moho else "no Moho"
    remarks.notes.append(
        f"{path.name}: {model.layers} layers, {'elastic' if qs is None else 'with Q'}; {moho}; "
        f"crystalline crust from {depths[model.basement]:g} km"
    )
    return model


def _between_nodes(nodes: LayeredModel) -> LayeredModel:
    """Each row holds at its own top, and runs linearly to the next row."""
    counts = np.ceil(np.abs(np.diff(nodes.vs)) / _GRADIENT_STEP).clip(1, 12) * (
        nodes.thickness[:-1] > 0
    )
    counts = np.append(counts, 1).astype(int)
    row = np.repeat(np.arange(nodes.layers), counts)
    place = row + np.concatenate([(np.arange(n) + 0.5) / max(n, 1) for n in counts])
    values: dict = {
        n: np.interp(place, np.arange(nodes.layers), v) for n, v in per_model(nodes).items()
    }
    qp, qs = (None if q is None else q[row] for q in (nodes.qp, nodes.qs))
    return LayeredModel(**values | {"thickness": nodes.thickness[row] / counts[row]}, qp=qp, qs=qs)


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
        alike = np.flatnonzero(
            (np.abs(rise / rise[moho] - 1) < 0.01) & (np.abs(depths - depths[moho]) < 7)
        )
        moho = int(alike[alike.size // 2]) if alike.size > largest.size > 1 else moho
    # Sediment is what lies above the largest rise that leaves Vs under 2.9 km/s behind for good.
    sediment = (index > ground) & (index < moho) & (vs - rise < 2.9) & (vs >= 2.6) & (depths < 15)
    basement = (
        int(np.argmax(np.where(sediment, rise, 0))) if (sediment & (rise > 0.1)).any() else ground
    )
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
    if model.vsh is not None:
        columns["vsh_km_s"] = model.vsh
    write_table(path, columns, "The last row is the half-space.")


def write_model96(path: Path, model: LayeredModel, title: str) -> None:
    q = [np.zeros(model.layers) if values is None else values for values in (model.qp, model.qs)]
    rows = [
        " ".join(f"{value:10.4f}" for value in (*row, 0, 0, 1, 1))
        for row in zip(model.thickness, model.vp, model.vs, model.density, *q, strict=True)
    ]
    title += "; Vs is Vsv, and Vsh is left out" * (model.vsh is not None)
    write_file(path, _MODEL96_HEADER.format(title=" ".join(title.split())) + "\n".join(rows) + "\n")
