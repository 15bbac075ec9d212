"""The data behind the map that a 3-D model's page lets one explore. explorer.js draws them."""

import base64
import os
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from mcinv.data.arrays import Group, page_out
from mcinv.forward.model import FloatArray
from mcinv.survey.members import Member
from mcinv.survey.outcomes import Row
from mcinv.survey.volume import Volume, from_datum

from . import coasts

_SIDE, _LEVELS = 110, 65534  # cells at most along each axis; steps between the least and the most


def _packed(values: FloatArray) -> dict[str, Any]:
    """As 16-bit integers, of which the largest stands for no value."""
    low, span = float(np.nanmin(values)), float(np.nanmax(values) - np.nanmin(values))
    step = max(span, 1e-9) / _LEVELS
    levels = np.nan_to_num(np.round((values - low) / step).clip(0, _LEVELS), nan=_LEVELS + 1)
    return {
        "low": low,
        "step": step,
        "data": base64.b64encode(levels.astype("<u2").tobytes()).decode(),
    }


def _layers(volume: Volume, cube: Group, maps: Group) -> dict[str, Any]:
    thin = np.s_[:: (max(maps[a].values.size for a in ("latitude", "longitude")) - 1) // _SIDE + 1]
    shallow = cube["depth"].values <= 100
    found: dict[str, Any] = {a: maps[a].values[thin].tolist() for a in ("latitude", "longitude")}
    found["depth"], found["layers"] = cube["depth"].values[shallow].tolist(), {}
    for name, item in (maps | {name: cube[name] for name in ("vs", "vs_sd", "vp")}).items():
        if len(item.dims) > 1:
            is_cube, values = len(item.dims) == 3, item.values[..., thin, thin]
            described = {
                "label": item.attrs["display_name"].replace("km.s-1", "km/s"),
                "cube": is_cube,
            }
            found["layers"][name] = described | _packed(values[shallow] if is_cube else values)
            page_out(item.values)
    for name in volume.varying:
        pairs = np.round(from_datum(volume.known, name), 3).T.tolist()
        own = {
            m.name: pair for m, pair in zip(volume.used, pairs, strict=True) if pair[0] == pair[0]
        }
        found["layers"][name]["stations"] = own
    for name in volume.mapped:
        found["layers"][name]["count"] = int(np.isfinite(volume.alone.get(name, [np.nan])[0]).sum())
    lines = [
        v
        for k in coasts.KINDS
        for v in coasts.lines_within(k, maps["latitude"].values, maps["longitude"].values)
    ]
    found["coasts"] = [np.where(np.isnan(v), None, v.round(3)).tolist() for v in lines]  # type: ignore[call-overload]
    return found


def link(member: Member, page: Path) -> str | None:
    """To its report, if it has one."""
    report = member.folder / "report.html"
    relative = Path(os.path.relpath(report, page.parent)).as_posix()
    back = Path(os.path.relpath(page, member.folder)).as_posix()
    return f"./{quote(relative)}#from=./{quote(back)}" if report.exists() else None


def explorer(
    members: Sequence[Member],
    rows: Sequence[Row],
    page: Path,
    grids: tuple[Volume, Group, Group] | None = None,
    sections: Sequence[FloatArray] = (),
) -> dict[str, Any]:
    """What model.html needs. With no ``grids`` it shows the stations alone."""
    stations = [
        {key: None if value != value else value for key, value in row.items()}
        | {"latitude": member.latitude, "longitude": member.longitude, "link": link(member, page)}
        | {"kind": "flagged" if row["status"] == "used" and row["flags"] else row["status"]}
        | {"rivals": [round(float(family.centre[0]), 1) for family in member.families]}
        for member, row in zip(members, rows, strict=True)
        if np.isfinite(member.latitude + member.longitude)
    ]
    data = {"stations": stations, "sections": [ends.tolist() for ends in sections]}
    scripts = files("plotly") / "package_data/plotly.min.js", files(__package__) / "explorer.js"
    return {
        "data": data | (_layers(*grids) if grids else {"layers": {}}),
        "scripts": [script.read_text("utf-8") for script in scripts],
        "listed": [
            row | {"link": link(member, page)} for member, row in zip(members, rows, strict=True)
        ],
        "is_tilted": "moho_dip" in rows[0],
    }
