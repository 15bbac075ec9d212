"""From a survey's results to a 3-D model."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from mcinv.data.arrays import Group, empty, page_out, to_dataset
from mcinv.data.observations import KM_PER_DEGREE, KM_PER_RADIAN
from mcinv.data.sphere import covering_axes, long_axis, points
from mcinv.errors import InputError, some_of
from mcinv.formats.files import PathLike
from mcinv.formats.results.outputs import Output
from mcinv.formats.results.stored import GridSummary
from mcinv.forward.model import FloatArray
from mcinv.forward.quantities import QUANTITIES
from mcinv.posterior import text
from mcinv.survey import ccp, emc
from mcinv.survey.fields import DRAWS
from mcinv.survey.members import read_members
from mcinv.survey.other_models import against_crust1, against_emc
from mcinv.survey.profiles import BOTTOM, columns
from mcinv.survey.section import Section, cut_section
from mcinv.survey.volume import Volume, from_datum, shortage

from .model_files import save_failure, save_model

MAX_CELLS = 500_000
_BLOCK = 3000  # cells at a time
_USUAL_CELLS = 30_000  # at most, unless a spacing is asked for
_SPACINGS = 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 2.0, 5.0
_DEPTHS = np.concatenate([np.arange(0, 10, 0.5), np.arange(10, 80.0), np.arange(80, BOTTOM + 1, 5)])


@dataclass(frozen=True, repr=False, eq=False)
class CrustalModel:
    """What ``grid_survey`` returns.

    Examples
    --------
    >>> model = mcinv.grid_survey("out/survey")
    >>> model.to_xarray()["vs"].dims
    ('depth', 'latitude', 'longitude')
    """

    _volume: Volume
    _cube: Group
    _maps: Group
    _summary: GridSummary
    _draws: Group

    @property
    def left_out(self) -> dict[str, str]:
        """Each station that is not used, with the reason."""
        return dict(self._summary.left_out)

    def stations(self) -> Any:
        """Each station's Moho alone and given its neighbours, as a pandas table."""
        import pandas

        return pandas.DataFrame(self._volume.rows).set_index("station")

    def to_xarray(self) -> Any:
        """Vs, Vp and density with their sds, over depth, latitude and longitude."""
        return to_dataset(self._cube)

    def maps(self) -> Any:
        """Each reported quantity and its sd over latitude and longitude, as an xarray Dataset."""
        return to_dataset(self._maps)

    def draws(self) -> Any:
        """The same over ``draw`` too. Each draw is one whole crust, so any function of them gets an error bar."""
        return to_dataset(self._draws)

    @cached_property
    def _rays(self) -> list[ccp.Rays]:
        return ccp.migrated(self._volume, self._cube)

    def ccp(self) -> Any:
        """The common-conversion-point stack, its standard error and its hit counts, as an xarray Dataset."""
        return to_dataset(ccp.stacked_volume(self._rays, self._volume, self._cube))

    def figure(self, name: str, size: float | tuple[float, float] | None = None) -> Any:
        """Draw one figure of the model's page.

        Parameters
        ----------
        name : str
            A quantity such as ``"moho_depth"``, ``"maps"`` for all of them, ``"slices"``, or, if the
            model was compared with another, ``"crust1"`` or ``"versus"``.
        size : float or (float, float), optional
            In inches, as for ``Posterior.figure``.
        """
        from mcinv.report.maps import ALL_MAPS, figures_of
        from mcinv.report.style import drawn

        panels = figures_of(self._volume) | ALL_MAPS
        panels = {key.removeprefix("map_"): panel for key, panel in panels.items()}
        return drawn(panels, name, (self._volume, self._cube, self._maps), size, "this model")

    def section(self, start: Sequence[float], end: Sequence[float], migrated: bool = False) -> Any:
        """Draw Vs and the Moho along a great circle.

        Parameters
        ----------
        start, end : pair of float
            Latitude and longitude, in degrees.
        migrated : bool
            Whether to draw the common-conversion-point stack too.
        """
        from mcinv.report.maps import section_figure

        return section_figure(self._section([*start, *end], migrated))

    def _section(self, ends: Sequence[float], migrated: bool) -> Section:
        pair = _section_ends(ends if len(ends) else long_axis(self._volume.tree.data))
        return cut_section(self._volume, self._cube, pair, self._rays if migrated else [])

    def _rows(self) -> list[list[str]]:
        found = self._summary.leave_one_out.items()
        rows = [
            [
                text.label(q),
                str(e["stations"]),
                text.number(q, e["rms"]),
                f"{e['within_90']:.0%}",
                f"{e['length_km']:.0f}",
            ]
            for q, e in found
        ]
        return [
            [
                "Each station left out in turn",
                "Stations",
                "rms miss",
                "Within 90%",
                "Correlation length (km)",
            ],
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


def _gridded(volume: Volume, spacing: float | None) -> tuple[Group, Group, Group]:
    """The volume, the maps and their draws. On a very fine grid the draws are of every so many cells."""
    (latitude, longitude), depths = _axes(volume, spacing), _DEPTHS
    labels = {name: (quantity.label, quantity.units) for name, quantity in QUANTITIES.items()}
    mapped = list(dict.fromkeys(["moho_depth", *volume.mapped]))
    if "elevation" in volume.known:
        depths = np.append(
            np.arange(-np.ceil(max(volume.known["elevation"][0].max(), 0.5)), 0, 0.5), depths
        )
        labels["elevation"], mapped = (
            ("Elevation, interpolated between the stations", "km"),
            [*mapped, "elevation"],
        )
    shape, places = (
        (latitude.size, longitude.size),
        points(latitude[:, None], longitude).reshape(-1, 3),
    )
    cube = {name: empty((2, depths.size, len(places))) for name in emc.PROPERTIES}
    maps = {name: np.full((2, len(places)), np.nan, np.float32) for name in mapped}
    near = volume.tree.query(places)
    cells = np.flatnonzero(near[0] <= volume.reach)
    if np.unique(near[1][cells]).size < min(3, volume.tree.n):
        raise InputError(
            f"the map would be empty: hardly a cell lies within {volume.reach:.3g} km of a station, since they are "
            f"{np.diff(latitude)[0] * KM_PER_DEGREE:.3g} km apart. Give a finer spacing, or a larger max_distance"
        )
    stride = int(np.ceil(np.sqrt(len(places) / _USUAL_CELLS)))
    draws = {
        name: empty((DRAWS, latitude[::stride].size, longitude[::stride].size))
        for name in volume.mapped
    }
    cells = cells[np.argsort(np.argsort(volume.tree.indices)[near[1][cells]], kind="stable")]
    # Blocks are compact, so that each meets few patches.
    for block in np.array_split(cells, cells.size // _BLOCK + 1):
        fields, drawn = volume.drawn(places[block])
        row, column = np.unravel_index(block, shape)
        kept = (row % stride == 0) & (column % stride == 0)
        for name, values in drawn.items():
            height = fields[name][0] - from_datum(fields, name)[0]
            draws[name][:, row[kept] // stride, column[kept] // stride] = (
                values - height[:, None]
            )[kept].T
            page_out(draws[name])
        for name, pair in columns(fields, depths).items():
            cube[name][..., block] = pair
            page_out(cube[name])
        for name, values in maps.items():
            values[:, block] = from_datum(fields, name)
    axes: dict[str, FloatArray] = {"latitude": latitude, "longitude": longitude}
    properties = emc.PROPERTIES | (
        emc.VSV if any("anisotropy" in name for name in volume.known) else {}
    )
    volumes, surfaces = (
        {k: tuple(v.reshape(*v.shape[:-1], *shape)) for k, v in d.items()} for d in (cube, maps)
    )
    sparse = {"draw": np.arange(DRAWS, dtype=float)} | {
        name: axis[::stride] for name, axis in axes.items()
    }
    return (
        emc.with_axes({"depth": depths, **axes}, volumes, properties),
        emc.with_axes(axes, surfaces, labels),
        emc.with_axes(sparse, {}, {})
        | {n: emc.variable(tuple(sparse), v, *labels[n]) for n, v in draws.items()},
    )


def _neighbourly(volume: Volume) -> Iterator[str]:
    rows = dict(zip(volume.members, volume.rows, strict=True))
    if faint := [rows[member] for member in volume.used if member.is_faint]:
        yield (
            f"{len(faint)} stations show no clear Moho by themselves. Each adds what little it shows, "
            "and given the array their Moho has a median sd of "
            f"{np.median([row['moho_depth_sd'] for row in faint]):.1f} km."
        )
    if rivals := [rows[member]["mohos"] for member in volume.used if len(member.families) > 1]:
        yield f"Of {len(rivals)} stations with more than one Moho, {rivals.count(1)} have one given their neighbours."
    if apart := [row["station"] for row in volume.rows if row["status"] == "stands apart"]:
        yield f"These stand apart from their neighbours, and count little in the maps: {some_of(apart, 20)}."
    if unresolved := [text.label(q) for q in volume.mapped if q not in volume.alone]:
        yield f"Under three stations resolve these, so their maps show little but the prior: {', '.join(unresolved)}."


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
    datum: Literal["surface", "sea-level"] = "surface",
    versus: PathLike | None = None,
) -> CrustalModel:
    """Solve the stations of a survey as one array, and grid the result.

    Parameters
    ----------
    survey : path
        The folder that ``run_survey`` wrote.
    output : path, optional
        The model's .nc file. Its maps, tables and page are written beside it.
    spacing : float, optional
        Of the cells, in degrees. The default is about a quarter of the stations' spacing.
    max_distance : float, optional
        Cells that are farther from any station, in km, are masked.
    crust1 : path, optional
        The folder of CRUST1.0, to compare the Moho with.
    sections : sequence of four floats each
        The latitude and longitude of both ends of each section on the page, in degrees.
    migrated : bool
        Whether to write the common-conversion-point stack, and draw it in the sections.
    attributes : mapping, optional
        For the netCDF files, such as ``author_name``.
    report : bool
        Whether to write the page and its figures.
    datum : {"surface", "sea-level"}
        What depths are measured from. Sea level needs each station's elevation.
    versus : path, optional
        A model in the EMC's netCDF format, to subtract from this one.

    Examples
    --------
    >>> model = mcinv.grid_survey("out/survey", "out/model.nc")
    >>> moho = model.maps()["moho_depth"]
    """
    if datum not in emc.DATUMS:
        raise InputError(f"datum must be {' or '.join(emc.DATUMS)}, not {datum!r}")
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
    claim = (
        None
        if output is None
        else Output(
            path.parent, "model", [Path(versus)] if versus else [], report=report, stem=path.stem
        )
    )
    with threadpool_limits(1):
        if why := shortage(members := read_members(Path(survey))):
            first = next((f"; for instance {m.name}: {m.reason}" for m in members if m.reason), "")
            if claim and members and not path.exists():  # an earlier model keeps its page
                shown = save_failure(claim, path, members, f"{why.capitalize()}.", report)
                first = f". {shown} says what is wrong with each{first}"
            raise InputError(f"{survey}: {why}{first}")
        volume = Volume(members, survey, max_distance, datum == "sea-level")
        cube, maps, draws = _gridded(volume, spacing)
    shape = maps["moho_depth"].values.shape
    notes = [
        f"{len(volume.used)} of {len(volume.members)} stations are used, on {shape[0]} × "
        f"{shape[1]} cells. Cells over {volume.reach:.0f} km from any of them are masked.",
        f"All {emc.DATUMS[datum]}.",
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
    if against := None if crust1 is None else against_crust1(maps, Path(crust1)):
        note = "The Moho minus CRUST1.0's is {mean:+.1f} km (sd {sd:.1f} km); they correlate at {correlation:.2f}."
        notes.append(note.format(**against))
    notes += [against_emc(cube, Path(versus))] if versus else []
    summary = GridSummary(
        used=[member.name for member in volume.used],
        left_out={member.name: member.reason for member in volume.members if member.reason},
        leave_one_out={q: volume.leave_one_out(q) for q in volume.varying},
        notes=notes,
        crust1=against,
    )
    model = CrustalModel(volume, cube, maps, summary, draws)
    if claim:
        cuts = [model._section(ends, migrated) for ends in sections or [()]] if report else None
        groups = {"": cube, "_maps": maps, "_draws": draws}
        groups |= {"_ccp": ccp.stacked_volume(model._rays, volume, cube)} if migrated else {}
        headers = {
            end: emc.attributes(path.stem, group, len(volume.used), datum, attributes or {})
            for end, group in groups.items()
        }
        save_model(claim, path, volume, groups, headers, summary, cuts, model._rows())
    return model
