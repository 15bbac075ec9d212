"""What a station file may say."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from mcinv.data.error_model import ErrorModel, changed
from mcinv.errors import InputError
from mcinv.formats.traces.conventions import (
    CONVENTIONS,
    GAUSS_RANGE,
    S_SLOWNESS_RANGE,
    SLOWNESS_RANGE,
    Amplitude,
)
from mcinv.forward.quantities import QUANTITIES
from mcinv.forward.surface_waves import Kind, Wave
from mcinv.priors.units import unknown

_ALIASES = {
    "zhu": "hk",
    "ammon": "iterdecon",
    "zrt": "zr",
    "lqt": "lq",
    "p-sv": "psv",
    "pvh": "psv",
} | {2 * letter: letter for letter in "zrtne"}


def _one_of(kind: str, known: Any) -> BeforeValidator:
    """Accepts a known word in any case."""

    def check(value: Any) -> Any:
        by_lower_case = {word.lower(): word for word in known}
        word = str(value).strip().lower()
        if _ALIASES.get(word, word) not in by_lower_case:
            raise ValueError(unknown(kind, value, known))
        return by_lower_case[_ALIASES.get(word, word)]

    return BeforeValidator(check)


listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])

Paths = Annotated[list[Annotated[str, Field(min_length=1)]], listed, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
Periods = tuple[Annotated[float, Field(ge=0)], Positive]  # s; the shortest and the longest to use
Gauss = Annotated[float, Field(ge=GAUSS_RANGE[0], le=GAUSS_RANGE[1])]
ConventionName = Annotated[str, _one_of("convention", CONVENTIONS)]
WaveName = Annotated[Wave, _one_of("wave", get_args(Wave))]
KindName = Annotated[Kind, _one_of("kind", get_args(Kind))]
QuantityName = Annotated[str, _one_of("quantity", QUANTITIES)]
Column = Literal["period", "frequency", "velocity", "slowness", "sigma", "variance", "mode", "skip"]
Scale = Annotated[Amplitude, _one_of("amplitude", get_args(Amplitude))]


class Section(BaseModel):
    """A table that takes no key it does not know."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(unknown("key", key, cls.model_fields))
        return values

    def stated(self, *but: str) -> dict[str, Any]:
        """The keys that the file sets."""
        return self.model_dump(exclude_unset=True, exclude={"path", *but})


class SiteSection(Section):
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=360)] | None = None
    elevation_m: Annotated[float, Field(ge=-11000, le=9000)] | None = None
    sensor_depth_m: Annotated[float, Field(ge=0, le=10_000)] | None = None


class DispersionSection(Section):
    path: Paths
    wave: WaveName = "rayleigh"
    kind: KindName = "phase"
    mode: Annotated[int, Field(ge=0, le=10)] = 0
    sigma: Annotated[float, Field(gt=0, le=2)] | None = None
    columns: list[Column] | None = None
    reference: Annotated[str, Field(min_length=1)] | None = None
    periods: Periods | None = None


class MapSection(Section):
    path: Paths = []
    name: Annotated[str, _one_of("name of maps", ["global"])] | None = None
    period: Positive | None = None
    wave: WaveName = "rayleigh"
    kind: KindName = "phase"
    sigma: Annotated[float, Field(gt=0, le=2)] | None = None
    mode: Annotated[int, Field(ge=0, le=10)] = 0
    columns: list[Literal["latitude", "longitude"] | Column] | None = None
    periods: Periods | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if not (self.path or self.name) or (
            self.name and self.model_fields_set - {"name", "periods"}
        ):
            raise ValueError('give a path; or name = "global", with at most periods')
        return self


class TraceSection(Section):
    path: Paths
    convention: ConventionName | None = None
    gauss: Gauss | None = None
    amplitude: Scale | None = None
    phase: Annotated[str, _one_of("phase", ("P", "S"))] | None = None
    rotation: Annotated[str, _one_of("rotation", ("ZR", "LQ", "PSV"))] | None = None
    incidence: Annotated[float, Field(ge=0, le=60)] | None = None
    surface_velocities: tuple[Positive, Positive] | None = None
    band: tuple[Annotated[float, Field(ge=0)], Annotated[float, Field(ge=0.05)]] | None = None
    corners: Annotated[int, Field(ge=1, le=8)] | None = None
    polarity: Literal["natural", "flipped"] | None = None
    window: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        faults = {
            "band must be [low, high] in Hz": self.band and self.band[0] >= self.band[1],
            "corners go with a band": self.corners and not self.band,
            "window must be [first, last] in s, and hold 3 s of the first 10": self.window
            and min(self.window[1], 10) - max(self.window[0], 0) < 3,
            "surface_velocities must be [Vp, Vs] in km/s": self.surface_velocities
            and not 1.2 * self.surface_velocities[1] < self.surface_velocities[0] < 9,
        }
        for fault in (fault for fault, is_so in faults.items() if is_so):
            raise ValueError(fault)
        return self


class EventsSection(TraceSection):
    exclude: Annotated[list[str], listed] = []
    distance: tuple[Annotated[float, Field(ge=0)], Annotated[float, Field(le=180)]] | None = None
    back_azimuth: tuple[float, float] | None = None
    dates: tuple[date, date] | None = None
    joint: bool = True
    min_fit: Annotated[float, Field(ge=0, le=100)] | None = None
    max_before_p: Positive | None = None
    min_likeness: Annotated[float, Field(ge=-1, le=1)] | None = None


class WaveformSection(TraceSection):
    slowness: Annotated[float, Field(ge=SLOWNESS_RANGE[0], le=S_SLOWNESS_RANGE[1])] | None = None


class AutocorrelationSection(Section):
    path: Paths
    exclude: Annotated[list[str], listed] = []
    component: Annotated[str, _one_of("component", ("Z", "R", "T", "N", "E", "ZR"))] | None = None
    slowness: Annotated[float, Field(ge=0, le=SLOWNESS_RANGE[1])] | None = None
    polarity: Annotated[str, _one_of("polarity", ("natural", "flipped"))] = "natural"
    phase_shift: Annotated[float, Field(ge=-180, le=180)] | None = None
    mute: Annotated[float, Field(ge=0, le=30)] | None = None
    fit: Annotated[str, _one_of("fit", ("energy", "waveform"))] = "energy"
    weight: Positive | None = None
    band: tuple[Positive, Annotated[float, Field(gt=0, le=8)]] | None = None
    whitening: Annotated[float, Field(ge=0.02, le=5)] | None = None
    segment: Annotated[float, Field(ge=5)] | None = None

    @model_validator(mode="after")
    def _band_ascends(self) -> Self:
        if self.band and self.band[0] >= self.band[1]:
            raise ValueError("band must be [low, high] in Hz")
        return self


class ConstraintSection(Section):
    quantity: QuantityName
    mean: float
    sd: Positive

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.mean < 0 and not self.quantity.endswith("anisotropy"):
            raise ValueError(f"the mean of {self.quantity} cannot be negative")
        return self


class ForwardSection(Section):
    spherical: bool = True
    attenuation: bool = True
    backend: Literal["numba", "disba"] = "numba"


class LikelihoodSection(Section):
    waveform: bool = True
    window: Annotated[float, Field(ge=3, le=50)] | None = None
    energy: Literal["matched", "paper", "off"] = "matched"
    energy_weight: Positive | None = None
    errors: Literal["shared", "independent"] | None = None
    model_error: Annotated[float, Field(ge=0, le=2)] | None = None
    high_band: bool | None = None
    sectors: bool | None = None
    error_model: dict[str, bool | float] | None = None

    @model_validator(mode="after")
    def _known_errors(self) -> Self:
        changed(ErrorModel(), self.error_model or {})
        return self


class StationFile(Section):
    station: SiteSection = Field(default_factory=SiteSection)
    dispersion: Annotated[list[DispersionSection], listed] = []
    maps: Annotated[list[MapSection], listed] = []
    receiver_functions: Annotated[list[EventsSection], listed] = []
    rf_waveform: Annotated[list[WaveformSection], listed] = []
    autocorrelation: Annotated[list[AutocorrelationSection], listed] = []
    constraint: Annotated[list[ConstraintSection], listed] = []
    prior: dict[str, Any] = {}
    forward: ForwardSection = Field(default_factory=ForwardSection)
    likelihood: LikelihoodSection = Field(default_factory=LikelihoodSection)


Parsed = TypeVar("Parsed", bound=Section)


def validated(kind: type[Parsed], tables: Mapping[str, Any], source: object) -> Parsed:
    """The tables as ``kind``, or one line on the first thing wrong with them."""
    try:
        return kind.model_validate(tables)
    except ValidationError as errors:
        error = errors.errors()[0]
        place = " ".join(f"#{p + 1}" if isinstance(p, int) else p for p in error["loc"] if p != 0)
        message = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        if error["type"] == "missing":
            message = "this key is required"
        elif error["type"] == "model_type":
            message = "this should be one table, written under a [heading]"
        elif error["type"] != "value_error":
            message += f", not {error['input']!r:.60}"
        raise InputError(f"{source}: {place + ': ' if place else ''}{message}") from None
