"""The H-κ family of stacks for one station."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mcinv.data.arrays import Group, to_dataset
from mcinv.data.station import Station, remarks_of
from mcinv.errors import InputError, numbers_within, require_whole
from mcinv.formats.files import PathLike, write_json
from mcinv.formats.results.netcdf import write_groups
from mcinv.formats.results.outputs import Output
from mcinv.formats.results.stored import FORMAT_VERSION, Summary, verdict_fields
from mcinv.formats.stations.reader import as_station
from mcinv.hk import free_velocity
from mcinv.hk.classic import Settings, classic
from mcinv.hk.reliability import reliability
from mcinv.hk.search import Estimate, axis
from mcinv.hk.sequential import sequential
from mcinv.priors.units import unknown
from mcinv.reduction.energy import WU_WEIGHTS
from mcinv.reduction.halves import disagreements

from .posterior import Answer, require_format

_ONE_LAYER = {
    "depth": (20, 70),
    "vpvs": (1.55, 2.05),
    "vp": 6.3,
    "weights": WU_WEIGHTS,
    "phase_weighted": False,
    "resamples": 500,
}
# The options of each method, with the values of its paper where that has any.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "classic": _ONE_LAYER,
    "sequential": _ONE_LAYER | {"weights": (0.5, 0.4, 0.1), "sediment_vp": None, "resonance": None},
    "vp": {"depth": (25, 60), "vpvs": (1.65, 1.95), "weights": free_velocity.DELPH_WEIGHTS},
    "vpvs": {"depth": (20, 60), "weights": (1 / 3,) * 3, "resamples": 9999},
    "reliability": {"depth": (20, 55), "vpvs": (1.65, 2.2), "resamples": 1000},
}
_LIMITS = {
    "depth": (1, 150),
    "vpvs": (1.3, 3),
    "vp": (3, 9),
    "weights": (0, 100),
    "sediment_vp": (0.5, 6),
}
_SHAPES = {"depth": (2,), "vpvs": (2,), "weights": (3,)}
_VP_RANGE, _VS_RANGE = (5.6, 7.2), (3.0, 4.2)


@dataclass(frozen=True, repr=False, eq=False)
class HkResult(Answer):
    """What ``hk_stack`` returns. In its summary, ``mean`` is the preferred solution.

    Examples
    --------
    >>> result = mcinv.hk_stack("out/demo/station")
    >>> grid, table = result.to_xarray(), result.summary()
    """

    _grid: Group

    def to_xarray(self) -> Any:
        """The stack, and the solutions behind its errors: the content of stack.nc."""
        return to_dataset(self._grid)

    def figure(self, size: float | tuple[float, float] | None = None) -> Any:
        """The stack with its solutions. ``size`` is in inches, as for ``Posterior.figure``."""
        from mcinv.report.stacks import FIGURES
        from mcinv.report.style import drawn

        return drawn(FIGURES, "stack", (self._grid, self._summary), size, "this stack")

    def save(self, folder: PathLike, report: bool = True, figures: str | None = None) -> None:
        """Write summary.json, stack.nc, and report.html with its figures."""
        require_format(figures, report)
        with Output(folder, "stack", report=report).staged() as scratch:
            content = self._summary.content()
            attrs = {
                "format_version": FORMAT_VERSION,
                "station": self.station,
                "summary": json.dumps(content),
            }
            write_groups(scratch / "stack.nc", {"": self._grid}, attrs)
            write_json(scratch / "summary.json", content)
            if report:
                from mcinv.report.pages import write_page
                from mcinv.report.stacks import FIGURES

                write_page(
                    "stack",
                    FIGURES,
                    (self._grid, self._summary),
                    scratch,
                    figures,
                    info=self._summary,
                )


def _settings(station: Station, method: str, given: dict[str, Any]) -> dict[str, Any]:
    """The method's defaults, under the station file's bounds, under the given options."""
    if method not in _DEFAULTS:
        raise InputError(unknown("method", method, _DEFAULTS))
    settings = dict(_DEFAULTS[method])
    for key, name in ("depth", "moho_depth"), ("vpvs", "crust_vpvs"):
        if key in settings and isinstance(station.bounds.get(name), list):
            settings[key] = station.bounds[name]
    for key, value in given.items():
        if value is not None and key not in settings:
            raise InputError(
                f"the method {method} takes no {key}; its options are {', '.join(settings)}"
            )
    settings |= {key: value for key, value in given.items() if value is not None}
    for key, limits in _LIMITS.items():
        if settings.get(key) is not None:
            values = numbers_within(key, settings[key], _SHAPES.get(key, ()), *limits)
            if not values.any() or (values.size == 2 and values[0] >= values[1]):
                form = "a low and a high value" if values.size == 2 else "more than zero"
                raise InputError(f"{key} must be {form}, not {settings[key]}")
            settings[key] = values.tolist()
    require_whole(
        **{"repeats" if method == "reliability" else "resamples": settings.get("resamples")}
    )
    return settings


def _run(
    station: Station, method: str, given: dict[str, Any], rng: np.random.Generator
) -> Estimate:
    bands = sorted(station.receiver_functions, key=lambda band: band.gauss)
    events, correlations = bands[-1], [t for t in station.autocorrelations if t.component != "ZR"]
    if method == "reliability":
        depths, ratios = (np.linspace(given[k][0], given[k][1], 100) for k in ("depth", "vpvs"))
        return reliability(events, depths, ratios, given["resamples"], rng)
    if method == "vp":
        axes = {
            "moho_depth": axis(given["depth"], 0.2),
            "vpvs": axis(given["vpvs"], 0.005),
            "vp": axis(_VP_RANGE, 0.02),
        }
        return free_velocity.delph(events, correlations, axes, given["weights"], rng)
    if method == "vpvs":
        axes = {
            "moho_depth": axis(given["depth"], 0.25),
            "vp": axis(_VP_RANGE, 0.025),
            "vs": axis(_VS_RANGE, 0.02),
        }
        return free_velocity.mroczek(
            events, correlations, axes, given["weights"], given["resamples"], rng
        )
    settings = Settings(
        axis(given["depth"], 0.1),
        axis(given["vpvs"], 0.005),
        given["vp"],
        given["weights"],
        given["phase_weighted"],
        given["resamples"],
    )
    if method == "classic":
        return classic(events, settings, rng)
    return sequential(events, bands[0], settings, rng, given["sediment_vp"], given["resonance"])


def hk_stack(
    station: Station | PathLike,
    method: str = "classic",
    *,
    vp: float | None = None,
    weights: Sequence[float] | None = None,
    depth: Sequence[float] | None = None,
    vpvs: Sequence[float] | None = None,
    phase_weighted: bool = False,
    sediment_vp: float | None = None,
    resonance: bool | None = None,
    resamples: int | None = None,
    seed: int = 0,
    output: PathLike | None = None,
    report: bool = True,
    figures: str | None = None,
) -> HkResult:
    """Moho depth and Vp/Vs by a grid search, with a verdict on the result.

    Parameters
    ----------
    station : Station or path
        A station, its station file, or the folder that holds station.toml.
    method : {"classic", "sequential", "vp", "vpvs", "reliability"}
        The page on stacks describes each, and the options that it takes.
    vp : float, optional
        Of the crust, in km/s.
    weights : three floats, optional
        Of the phases.
    depth : pair of float, optional
        The Moho depths to search, in km.
    vpvs : pair of float, optional
        The ratios to search.
    phase_weighted : bool
        Whether to weigh by the coherence of phase.
    sediment_vp : float, optional
        For sequential, in km/s.
    resonance : bool, optional
        For sequential, whether to filter out the ringing.
    resamples : int, optional
        Bootstraps, or repeats for reliability.
    seed : int
        The same seed gives the same result.
    output : path, optional
        The folder to save in. By default nothing is written.
    report : bool
        Whether to write report.html and its figures.
    figures : {"pdf", "svg"}, optional
        A format in which to write those figures too.

    Examples
    --------
    >>> result = mcinv.hk_stack("out/demo/station", "classic", vp=6.3)
    >>> table = result.summary()
    """
    require_whole(seed=seed)
    source, station = station, as_station(station)
    if not station.receiver_functions:
        raise InputError(
            f"{station.name if source is station else source}: "
            "a stack needs single P events, under [receiver_functions]"
        )
    given = {
        "vp": vp,
        "weights": weights,
        "depth": depth,
        "vpvs": vpvs,
        "phase_weighted": phase_weighted or None,
        "sediment_vp": sediment_vp,
        "resonance": resonance,
        "resamples": resamples,
    }
    settings = _settings(station, method, given)
    if output is not None:
        Output(output, "stack", remarks_of(station).sources, report)
    with threadpool_limits(1):
        estimate = _run(station, method, settings, np.random.default_rng(seed))
    notes = list(station.notes)
    estimate.flags += [
        *remarks_of(station).doubts,
        *disagreements(max(station.receiver_functions, key=lambda band: band.gauss)),
    ]
    if depth_m := station.sensor_depth_m:
        estimate.warnings.append(
            f"the sensor is at a depth of {depth_m:g} m, which only mcinv invert allows for"
        )
    if len(station.receiver_functions) > 1:
        notes.append(
            "the widest band is stacked"
            + ", and the narrowest for the crust" * (method == "sequential")
        )
    summary = Summary(
        station=station.name,
        method=method,
        **verdict_fields(
            estimate.flags, estimate.parameters, [*estimate.warnings, *station.warnings]
        ),
        families=estimate.extras.pop("families", []),
        notes=[*notes, *estimate.notes],
        settings=settings | {"seed": int(seed)},
        extras=estimate.extras,
    )
    result = HkResult(summary, estimate.grid)
    if output is not None:
        result.save(output, report, figures)
    return result
