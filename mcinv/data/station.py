"""A station: its observations, its prior and its options together."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from mcinv.errors import Flag, Remarks
from mcinv.forward.model import LayeredModel
from mcinv.forward.plane_wave import Incident
from mcinv.priors import Prior
from mcinv.priors.catalogue import default_prior

from .error_model import ErrorModel
from .observations import (
    ADDED,
    Autocorrelations,
    Constraint,
    DispersionCurve,
    EventReceiverFunctions,
    Waveform,
)

_SEQUENCES = (
    "dispersion",
    "receiver_functions",
    "s_receiver_functions",
    "other_waveforms",
    "autocorrelations",
    "constraints",
)


@dataclass(frozen=True)
class Options:
    """The ``[forward]`` and ``[likelihood]`` tables of a station file.

    What is None is settled when the likelihood is set up. ``error_model`` is a whole model, or
    changes to the usual one.
    """

    spherical: bool = True
    attenuation: bool = True
    backend: Literal["numba", "disba"] = "numba"
    waveform: bool = True
    window: float | None = field(default=None, metadata={"was": 10.0})
    energy: Literal["matched", "paper", "off"] = "matched"
    energy_weight: float | None = None
    errors: Literal["shared", "independent"] | None = field(default=None, metadata=ADDED)
    model_error: float | None = field(default=None, metadata=ADDED)
    high_band: bool | None = field(default=None, metadata=ADDED)
    error_model: ErrorModel | Mapping[str, Any] | None = field(default=None, metadata=ADDED)
    sectors: bool | None = field(default=None, metadata=ADDED)


@dataclass(frozen=True, eq=False)
class Station:
    """Everything known about one station.

    ``read_station`` makes one from a station file. One may also be made from data in memory, which then get
    the checks that files get.

    Parameters
    ----------
    name : str
        Such as NET.STA.
    latitude : float, optional
        In degrees.
    longitude : float, optional
        In degrees.
    elevation_m : float, optional
        In m; negative on the sea floor.
    dispersion : sequence of DispersionCurve
        Surface waves.
    receiver_functions : sequence of EventReceiverFunctions
        Of P, one for each Gaussian width. An item may be a Stream of the rf package.
    waveform : Waveform, optional
        The first stack of P.
    autocorrelations : sequence of Autocorrelations
        One for each component.
    constraints : sequence of Constraint
        Outside estimates, as a station file's ``[[constraint]]`` gives them.
    prior : Prior
        The default is ``continental``, or ``azimuthal`` if the receiver functions change with back-azimuth.
    bounds : dict
        The file's changes to its prior, which also apply to any other that is asked for by name.
    centre : LayeredModel, optional
        The model on which such a prior is centred.
    options
        The settings of ``[forward]`` and ``[likelihood]``.
    notes : sequence of str
        What was understood and assumed.
    warnings : sequence of str
        What deserves a look.
    s_receiver_functions : sequence of EventReceiverFunctions
        Those of S.
    other_waveforms : sequence of Waveform
        Further stacks, of P or S.
    sensor_depth_m : float, optional
        In m below the ground, as in a borehole.

    Examples
    --------
    >>> curve = mcinv.DispersionCurve([10, 20, 40], [3.2, 3.5, 3.9], sigma=0.02)
    >>> station = mcinv.Station("XX.MINE", latitude=35.0, longitude=-100.0, dispersion=[curve])
    """

    name: str
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    dispersion: tuple[DispersionCurve, ...] = ()
    receiver_functions: tuple[EventReceiverFunctions, ...] = ()
    waveform: Waveform | None = None
    autocorrelations: tuple[Autocorrelations, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    prior: Prior = field(default_factory=default_prior)
    bounds: dict[str, object] = field(default_factory=dict)
    centre: LayeredModel | None = None
    options: Options = field(default_factory=Options)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _doubts: tuple[Flag, ...] = ()  # faults that make any result unreliable
    _sources: frozenset[Path] = frozenset()  # the files that it was read from
    s_receiver_functions: tuple[EventReceiverFunctions, ...] = field(default=(), metadata=ADDED)
    other_waveforms: tuple[Waveform, ...] = field(default=(), metadata=ADDED)
    sensor_depth_m: float | None = field(default=None, metadata=ADDED)

    def __post_init__(self) -> None:
        for name in _SEQUENCES:
            value = getattr(self, name)
            items = value if isinstance(value, list | tuple) else [] if value is None else [value]
            object.__setattr__(self, name, tuple(items))

    def __repr__(self) -> str:
        return "\n".join(
            [f"Station {self.name}", *self.notes, *(f"Warning: {w}" for w in self.warnings)]
        )


def stacks_of(station: Station, phase: Incident) -> list[Waveform]:
    return [w for w in (station.waveform, *station.other_waveforms) if w and w.phase == phase]


def inverted_bands(station: Station) -> list[EventReceiverFunctions]:
    """Its P events as an inversion takes them, from the narrowest band to the widest."""
    return sorted((b.joint or b for b in station.receiver_functions), key=lambda band: band.gauss)


def traces_of(station: Station) -> list[EventReceiverFunctions | Waveform]:
    """Its receiver functions of every kind."""
    events = *inverted_bands(station), *station.s_receiver_functions
    return [*events, *stacks_of(station, "P"), *stacks_of(station, "S")]


def remarks_of(station: Station) -> Remarks:
    """What was said of its data as they were read."""
    said = station.notes, station.warnings, station._doubts
    return Remarks(list(said[0]), list(said[1]), list(said[2]), set(station._sources))


def with_remarks(station: Station, remarks: Remarks) -> Station:
    return replace(
        station,
        notes=tuple(remarks.notes),
        warnings=tuple(dict.fromkeys([*map(str, remarks.doubts), *remarks.warnings])),
        _doubts=tuple(remarks.doubts),
        _sources=frozenset(remarks.sources),
    )
