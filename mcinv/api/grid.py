"""From a survey's results to a 3-D model."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from mcinv.data.arrays import Group, to_dataset
from mcinv.data.observations import KM_PER_DEGREE, KM_PER_RADIAN
from mcinv.data.sphere import covering_axes, points
from mcinv.errors import InputError, some_of
from mcinv.formats.crust1 import crust1_moho
from mcinv.formats.files import PathLike
from mcinv.formats.outputs import Output
from mcinv.formats.stored import GridSummary
from mcinv.forward.model import FloatArray
from mcinv.forward.quantities import QUANTITIES
from mcinv.posterior import text
from mcinv.survey import emc
from mcinv.survey.members import read_members
from mcinv.survey.profiles import BOTTOM, columns
from mcinv.survey.section import Section, cut_section
from mcinv.survey.volume import Volume, shortage

from .model_files import save_failure, save_model

MAX_CELLS = 500_000
_USUAL_CELLS = 30_000  # at most, unless a spacing is asked for
_SPACINGS = 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 2.0, 5.0
_DEPTHS = np.concatenate([np.arange(0, 10, 0.5), np.arange(10, 80.0), np.arange(80, BOTTOM + 1, 5)])


@dataclass(frozen=True, repr=False, eq=False)
class CrustalModel:
    """What ``grid_survey`` returns."""

    _volume: Volume
    _cube: Group
    _maps: Group
    _summary: GridSummary

    @property
    def left_out(self) -> dict[str, str]:
        """Each station that is not used, with the reason."""
        return dict(self._summary.left_out)

    def stations(self) -> Any:
        """Each station's Moho alone and given its neighbours, as a pandas table."""
        import pandas

        return pandas.DataFrame(self._volume.rows()).set_index("station")

    def to_xarray(self) -> Any:
        """Vs, Vp and density with their sds, over depth, latitude and longitude."""
        return to_dataset(self._cube)

    def maps(self) -> Any:
        """Each reported quantity and its sd over latitude and longitude, as an xarray Dataset."""
        return to_dataset(self._maps)

    def figure(self, name: str) -> Any:
        """The figure of ``"maps"``, ``"slices"`` or, if there is one, ``"crust1"``."""
        from mcinv.report.maps import FIGURES

        if (
            name not in FIGURES
            or (figure := FIGURES[name].draw((self._volume, self._cube, self._maps))) is None
        ):
            raise ValueError(f"this model has no figure {name!r}; there are {', '.join(FIGURES)}")
        return figure

    def section(self, start: Sequence[float], end: Sequence[float], migrated: bool = False) -> Any:
        """A figure of Vs between two (latitude, longitude), over the stations' traces if asked."""
        from mcinv.report.maps import section_figure

        return section_figure(_section(self._volume, [*start, *end], migrated))

    def _rows(self) -> list[list[str]]:
        found = self._summary.leave_one_out.items()
        rows = [
            [
                text.label(q),
                text.number(q, e["rms"]),
                f"{e['within_90']:.0%}",
                f"{e['length_km']:.0f}",
            ]
            for q, e in found
        ]
        return [
            ["Each station left out in turn", "rms miss", "Within 90%", "Correlation length (km)"],
            *rows,
        ]

    def __repr__(self) -> str:
        left_out = [f"Left out {name}: {reason}" for name, reason in self.left_out.items()]
        return "\n".join(
            [
                *left_out[:40],
                *[f"... and {len(left_out) - 40} more"] * (len(left_out) > 40),
                *self._summary.notes,
                *text.aligned(self._rows()),
            ]
        )


def _section(volume: Volume, ends: Sequence[float], migrated: bool) -> Section:
    """With no ends, between two stations that are far apart."""
    if not len(ends):
        first = int(cdist(volume.tree.data[:1], volume.tree.data).argmax())
        pair = [first, int(cdist(volume.tree.data[[first]], volume.tree.data).argmax())]
        ends = [
            x
            for i in sorted(pair, key=lambda i: volume.longitude[i])
            for x in (volume.latitude[i], volume.longitude[i])
        ]
    return cut_section(volume, _section_ends(ends), migrated)


def _section_ends(ends: Sequence[float]) -> FloatArray:
    pairs = np.reshape(ends, (2, 2)).astype(float)
    is_placed = np.all(np.abs(pairs) <= [90, 360])
    if not is_placed or np.linalg.norm(np.cross(*points(*pairs.T))) < 0.01 * KM_PER_RADIAN:
        raise InputError(
            f"section {list(ends)}: give the latitude and longitude of two different places that "
            "are not opposite each other"
        )
    return pairs


def _axes(volume: Volume, spacing: float | None) -> tuple[FloatArray, FloatArray]:
    """By default the cells are about a quarter as far apart as the stations."""
    fine_enough = [step for step in _SPACINGS if step > volume.spacing / KM_PER_DEGREE / 6]
    for step in [spacing] if spacing else fine_enough or _SPACINGS[-1:]:
        axes = covering_axes(volume.latitude, volume.longitude, volume.reach / KM_PER_DEGREE, step)
        if (cells := axes[0].size * axes[1].size) <= _USUAL_CELLS:
            break
    if cells > MAX_CELLS:
        raise InputError(
            f"a spacing of {spacing}° makes {cells:,} cells; the limit is {MAX_CELLS:,}"
        )
    return axes


def _gridded(volume: Volume, spacing: float | None) -> tuple[Group, Group]:
    latitude, longitude = _axes(volume, spacing)
    inside, fields = volume.at(points(latitude[:, None], longitude).reshape(-1, 3))

    def placed(pair: tuple[FloatArray, FloatArray]) -> tuple[FloatArray, FloatArray]:
        whole = np.full((2, *pair[0].shape[:-1], inside.size), np.nan, np.float32)
        whole[..., inside] = pair
        mean, sd = whole.reshape(*whole.shape[:-1], latitude.size, longitude.size)
        return mean, sd

    axes: dict[str, FloatArray] = {"latitude": latitude, "longitude": longitude}
    cube = {name: placed(pair) for name, pair in columns(fields, _DEPTHS).items()}
    maps = {name: placed(fields[name]) for name in QUANTITIES if name in fields}
    labels = {name: (quantity.label, quantity.units) for name, quantity in QUANTITIES.items()}
    properties = emc.PROPERTIES | (emc.VSV if any("anisotropy" in name for name in maps) else {})
    with_depth = {"depth": _DEPTHS, **axes}
    return emc.with_axes(with_depth, cube, properties), emc.with_axes(axes, maps, labels)


def _against_crust1(maps: Group, folder: Path) -> dict[str, float]:
    moho = maps["moho_depth"]
    theirs = crust1_moho(folder, maps["latitude"].values[:, None], maps["longitude"].values)
    if "water_thickness" in maps and "ice_thickness" not in maps:  # theirs is under the sea floor
        theirs = theirs + maps["water_thickness"].values
    difference = (moho.values - theirs).astype(np.float32)
    maps["moho_depth_minus_crust1"] = emc.variable(
        moho.dims, difference, "Moho depth minus CRUST1.0", "km", "moho_depth - Moho of CRUST1.0"
    )
    known = np.isfinite(difference)
    with np.errstate(invalid="ignore"):
        correlation = float(np.corrcoef(moho.values[known], theirs[known])[0, 1])
    return {
        "mean": float(difference[known].mean()),
        "sd": float(difference[known].std()),
        "correlation": correlation,
    }


def _neighbourly(volume: Volume) -> Iterator[str]:
    found = volume.agreement
    if rivals := [i for i, member in enumerate(volume.used) if len(member.families) > 1]:
        yield (
            f"Of {len(rivals)} stations with more than one Moho, {np.sum(found.mohos[rivals] == 1)} "
            "have one given their neighbours."
        )
    if apart := [
        m.name for m, chance in zip(volume.used, found.apart, strict=True) if chance > 0.5
    ]:
        yield f"These stand apart from their neighbours, and count little in the maps: {some_of(apart, 20)}."


def grid_survey(
    survey: PathLike,
    output: PathLike | None = None,
    *,
    spacing: float | None = None,
    max_distance: float | None = None,
    crust1: PathLike | None = None,
    sections: Sequence[Sequence[float]] = (),
    migrated: bool = False,
    attributes: Mapping[str, str] | None = None,
    report: bool = True,
) -> CrustalModel:
    """Interpolate the stations in the folder that ``run_survey`` wrote, each helped by its neighbours.

    ``spacing`` is in degrees. Cells over ``max_distance`` km from any station are masked.
    ``crust1`` is the folder of CRUST1.0, to compare with. With ``output``, the model is written to
    that .nc file, beside its maps and a report. Each of the report's ``sections`` is a latitude and
    longitude twice over. ``attributes``, such as ``author_name``, go into the netCDF files.
    """
    if not 0.001 <= (1 if spacing is None else spacing) <= 10 or not (
        max_distance is None or max_distance > 0
    ):
        raise InputError("spacing must be from 0.001 to 10 degrees, and max_distance positive")
    if output is not None and (Path(output).suffix != ".nc" or Path(output).is_dir()):
        raise InputError(f"{output}: the model's file must end in .nc")
    emc.require_names(attributes or {})
    if len(sections) > 99:
        raise InputError("a report takes at most 99 sections")
    for ends in filter(len, sections):
        _section_ends(ends)
    path = Path(output or "")
    claim = None if output is None else Output(path.parent, "model", report=report, stem=path.stem)
    with threadpool_limits(1):
        if why := shortage(members := read_members(Path(survey))):
            first = next((f"; for instance {m.name}: {m.reason}" for m in members if m.reason), "")
            if claim and members and not path.exists():  # an earlier model keeps its page
                shown = save_failure(claim, path, members, f"{why.capitalize()}.", report)
                first = f". {shown} says what is wrong with each{first}"
            raise InputError(f"{survey}: {why}{first}")
        volume = Volume(members, survey, max_distance)
        cube, maps = _gridded(volume, spacing)
    shape = maps["moho_depth"].values.shape
    notes = [
        f"{len(volume.used)} of {len(volume.members)} stations are used, on {shape[0]} × "
        f"{shape[1]} cells. Cells over {volume.reach:.0f} km from any of them are masked.",
        f"All {emc.DATUM}.",
    ]
    notes += _neighbourly(volume)
    if claim and (missing := [key for key in emc.TO_GIVE if key not in (attributes or {})]):
        notes.append(
            f"Before EarthScope's EMC can take the model, give --attribute KEY=TEXT for {', '.join(missing)}."
            + "".join(f' It requires {k}="{v}".' for k, v in emc.FIXED.items() if k in missing)
        )
    if len(recipes := Counter(member.recipe for member in volume.used)) > 1:
        mixture = "; ".join(f"{count} under {recipe}" for recipe, count in recipes.most_common())
        notes.append(
            f"Warning: the stations were inverted in different ways ({mixture}), so their "
            "errors are not alike. If that is not meant, run the survey again."
        )
    if against := None if crust1 is None else _against_crust1(maps, Path(crust1)):
        note = "The Moho minus CRUST1.0's is {mean:+.1f} km (sd {sd:.1f} km); they correlate at {correlation:.2f}."
        notes.append(note.format(**against))
    varying = [q for q in QUANTITIES if q in maps and not volume.fields[q].is_constant]
    summary = GridSummary(
        used=[member.name for member in volume.used],
        left_out={member.name: member.reason for member in volume.members if member.reason},
        leave_one_out={q: volume.leave_one_out(q) for q in varying},
        notes=notes,
        crust1=against,
    )
    model = CrustalModel(volume, cube, maps, summary)
    if claim:
        cuts = [_section(volume, ends, migrated) for ends in sections or [()]] if report else None
        save_model(
            claim, path, (volume, cube, maps), summary, attributes or {}, cuts, model._rows()
        )
    return model
