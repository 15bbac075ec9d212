"""A geological unit: the building block of a prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any

from .ranges import PriorError, Range, is_number, parse_range
from .rules import DENSITY_RULES, VP_RULES
from .shapes import SHAPES

ROLES = ("ice", "water", "sediment", "crust", "moho", "mantle")  # in the order they may appear
MAX_LAYERS = 500
_MOST_PARTS = 40

# What each kind of parameter can physically be. Values outside are mistakes, often of units.
_LIMITS = {
    "thickness": (-100.0, 1000.0),
    "bottom": (0.0, 1000.0),
    "vs": (0.05, 7.0),
    "vp": (0.2, 11.5),
    "vpvs": (1.2, 10.0),
    "poisson": (0.0, 0.495),
    "vpvs_gradient": (-0.5, 0.5),
    "vp_factor": (0.8, 2.0),
    "anisotropy": (-40.0, 40.0),
    "drop": (-2.0, 2.0),
    "loss_factor": (0.0, 5.0),
}


def unknown(kind: str, name: str, known: Any) -> str:
    """The message for a name that is not among the known ones, with the nearest that is."""
    nearest = get_close_matches(str(name).lower(), list(known), n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(known)}"
    return f"unknown {kind} {name!r}; {hint}"


@dataclass(frozen=True)
class Unit:
    """A depth range with one velocity shape and one set of scaling rules.

    Its extent is either a ``thickness`` or the depth of its ``bottom``, in km; a last unit with
    neither is the half-space. ``vs`` (or ``vp``) holds one range for each value of the shape. The
    other velocity follows from ``vpvs`` (ranges, or the name of a rule) or from ``poisson``.
    ``density`` is a number or the name of a rule. The unit is cut into ``layers`` thin layers,
    which thicken downward if ``grading`` is above 1.

    ``increasing`` orders the values with depth. ``jump`` makes Vs and density rise across the
    unit's top. A ``"bridge"`` runs linearly from the unit above to its own one value or, if it
    has none, to the unit below. With the role ``"moho"`` it is centred on the Moho.

    A ``"partition"`` has any number of layers from ``fewest`` to ``layers``, each number as likely as
    another. Their tops fall anywhere, and each draws its own values from the unit's one range.

    A thickness under zero is none, so a range that reaches there gives a chance of no unit at all.
    ``roughness`` is the sd, in km/s, of so many ``modes`` about the shape. ``vpvs_gradient`` is the
    ratio at the base minus that at the top, and ``vp_factor`` multiplies the Vp of a rule.

    With an ``anisotropy``, 100 (Vsh - Vsv) over their Voigt average, ``vs`` is Vsv. A bridge in the mantle
    may start a ``drop`` under the Vs above it, in km/s; under zero there is none. ``thinnest`` is in km.

    ``qs`` and ``qp`` attenuate surface waves; a list of them divides the unit into equal parts. Body
    waves are elastic, except where a ``loss_factor`` makes their 1/Qs so many times that of the rule.
    """

    name: str
    role: str
    shape: str = "constant"
    thickness: Range | None = None
    bottom: Range | None = None
    vs: tuple[Range, ...] = ()
    vp: tuple[Range, ...] = ()
    vpvs: tuple[Range, ...] | str = ()
    poisson: tuple[Range, ...] = ()
    density: float | str = "crust"
    qs: float | Sequence[float] = 600.0
    qp: float | Sequence[float] = 1368.0
    layers: int = 1
    grading: float = 1.0
    increasing: bool = False
    jump: bool = False
    roughness: float | None = None
    modes: int | None = None
    vpvs_gradient: Range | None = None
    vp_factor: Range | None = None
    fewest: int | None = None
    anisotropy: Range | None = None
    drop: Range | None = None
    thinnest: float | None = None
    loss_factor: Range | None = None

    def __post_init__(self) -> None:
        choices: list[tuple[str, Any, Any]] = [
            ("role", self.role, ROLES),
            ("shape", self.shape, SHAPES),
        ]
        if isinstance(self.vpvs, str):
            choices.append(("Vp rule", self.vpvs, VP_RULES))
        if not is_number(self.density):
            choices.append(("density rule", self.density, DENSITY_RULES))
        for kind, value, known in choices:
            self._require(isinstance(value, str) and value in known, unknown(kind, value, known))
        for key in "qs", "qp", "grading", *(["density"] if is_number(self.density) else []):
            value = getattr(self, key)
            values = value if key[0] == "q" and isinstance(value, list) and value else [value]
            self._require(
                all(is_number(v) and v > 0 for v in values), f"{key} must be a positive number"
            )
        for key in "increasing", "jump":
            self._require(isinstance(getattr(self, key), bool), f"{key} must be true or false")
        self._require(
            isinstance(self.layers, int) and 1 <= self.layers <= MAX_LAYERS,
            f"layers must be a whole number from 1 to {MAX_LAYERS}",
        )
        self._check_parameters()
        self._check_variations()

    def _check_parameters(self) -> None:
        count = len(self.velocity)
        counts = {"constant": (1, 1), "linear": (2, 2), "bridge": (0, 1), "partition": (1, 1)}
        least, most = counts.get(self.shape, (2, 100))
        self._require(not (self.thickness and self.bottom), "give thickness or bottom, not both")
        self._require(not (self.vs and self.vp), "give vs or vp, not both")
        self._require(
            least <= count <= most,
            f"a {self.shape} shape takes {least if least == most else f'{least} to {most}'} "
            f"velocity values, not {count}",
        )
        if self.role == "water":
            self._require(bool(self.vp) and is_number(self.density), "water needs vp and a density")
        elif count:
            self._require(bool(self.vpvs) != bool(self.poisson), "give one of vpvs and poisson")
            self._require(not (self.vp and isinstance(self.vpvs, str)), "a Vp rule needs vs")
            self._require(len(self.ratio) in (0, 1, count), f"give 1 or {count} ratios")
        if self.role == "moho":
            self._require(
                self.shape == "bridge"
                and not count
                and self.layers % 2 == 0
                and bool(self.thickness),
                "a Moho transition is a bridge with a thickness, no values and an even layer count",
            )
        for key, (low, high) in _LIMITS.items():
            for item in self.ranges(key):
                self._require(
                    low <= item.low and item.high <= high,
                    f"{key} {item.to_dict()} goes beyond the possible {low:g} to {high:g}",
                )

    def _check_variations(self) -> None:
        if self.roughness is not None:
            self._require(
                is_number(self.roughness) and 0 <= self.roughness <= 0.3,
                "roughness must be from 0 to 0.3 km/s",
            )
            self._require(
                not self.roughness or self.shape not in ("bridge", "layers", "partition"),
                f"a {self.shape} shape takes no roughness",
            )
        if self.roughness:
            self._require(
                isinstance(self.modes, int) and 0 < self.modes < self.layers,
                "roughness needs a whole number of modes, fewer than its layers",
            )
        if self.shape == "partition":
            self._require(
                isinstance(self.fewest, int) and 1 <= self.fewest <= self.layers <= _MOST_PARTS,
                f"a partition needs layers = [fewest, most], whole numbers from 1 to {_MOST_PARTS}",
            )
            self._require(
                self.velocity[0].free
                and bool(self.thickness or self.bottom)
                and self.role != "water",
                "a partition needs solid rock, a range of velocities, and a thickness or a bottom",
            )
            self._require(
                not (self.increasing or self.vpvs_gradient),
                "a partition's layers are independent: it takes neither increasing nor vpvs_gradient",
            )
        else:
            self._require(self.fewest is None, 'a range of layers needs shape = "partition"')
        self._require(
            not ((self.anisotropy or self.loss_factor) and self.role == "water"),
            "water has no anisotropy and no loss",
        )
        self._require(
            not self.drop or (self.role, self.shape, len(self.vs)) == ("mantle", "bridge", 1),
            "a drop needs a bridge in the mantle, with a vs of its own",
        )
        self._require(
            self.thinnest is None or (is_number(self.thinnest) and self.thinnest >= 0),
            "thinnest must be a thickness in km",
        )
        self._require(not self.vp_factor or isinstance(self.vpvs, str), "vp_factor needs a Vp rule")
        self._require(
            not self.vpvs_gradient or (bool(self.vs) and len(self.ranges("vpvs")) == 1),
            "vpvs_gradient needs vs, and one range for vpvs",
        )

    def _require(self, condition: bool, message: str) -> None:
        if not condition:
            raise PriorError(f"unit {self.name!r}: {message}")

    def ranges(self, key: str) -> tuple[Range, ...]:
        """The ranges under one of the parameter keys, however many there are."""
        value = getattr(self, key)
        return (value,) if isinstance(value, Range) else value if isinstance(value, tuple) else ()

    @property
    def velocity(self) -> tuple[Range, ...]:
        return self.vs or self.vp

    @property
    def ratio(self) -> tuple[Range, ...]:
        return self.ranges("vpvs") or self.poisson

    def to_dict(self) -> dict[str, Any]:
        """As a TOML table."""
        table: dict[str, Any] = {}
        for field in fields(self)[1:]:
            value = getattr(self, field.name)
            if isinstance(value, tuple):
                value = [item.to_dict() if item.free else [item.low] * 2 for item in value]
            if value is not None and value != []:
                table[field.name] = value.to_dict() if isinstance(value, Range) else value
        if "fewest" in table:
            table["layers"] = [table.pop("fewest"), self.layers]
        return table


def counts(value: Any) -> dict[str, Any]:
    """The fields of a partition, from ``[fewest, most]`` or from one number."""
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    return dict(zip(("fewest", "layers"), value if is_pair else (value, value), strict=True))


PARAMETER_KEYS = tuple(_LIMITS)
# Each of these takes one range.
SINGLE_KEYS = (
    "thickness",
    "bottom",
    "vpvs_gradient",
    "vp_factor",
    "anisotropy",
    "drop",
    "loss_factor",
)


def parse_unit(name: str, table: Mapping[str, Any]) -> Unit:
    """From a TOML table. There ``values = n`` repeats a single velocity range n times."""
    known = [field.name for field in fields(Unit)[1:] if field.name != "fewest"] + ["values"]
    arguments = {"role": name, **table}
    for key in table:
        if key not in known:
            raise PriorError(f"unit {name!r}: {unknown('key', key, known)}")
    if isinstance(table.get("layers"), list) or table.get("shape") == "partition":
        arguments |= counts(table.get("layers"))
    repeats = arguments.pop("values", 2 if table.get("shape") == "linear" else 1)
    if not isinstance(repeats, int) or not 1 <= repeats <= 100:
        raise PriorError(f"unit {name!r}: values must be a whole number from 1 to 100")
    for key in set(PARAMETER_KEYS) & set(table):
        value = table[key]
        try:
            if key in SINGLE_KEYS:
                arguments[key] = parse_range(value)
            elif isinstance(value, list) and not (len(value) == 2 and all(map(is_number, value))):
                arguments[key] = tuple(map(parse_range, value))
            elif key != "vpvs" or not isinstance(value, str):
                each = key in ("vs", "vp") or (key == "poisson" and table.get("shape") == "layers")
                arguments[key] = (parse_range(value),) * (repeats if each else 1)
        except PriorError as error:
            raise PriorError(f"unit {name!r}: {key}: {error}") from None
    return Unit(name, **arguments)
