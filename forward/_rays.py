"""Plane-wave rays through a crust whose Moho dips, and which holds an anisotropic layer.

The axes are R, T and down. A plane wave reaches the station at the sum of its legs' vertical times
through the thicknesses under the station (Frederiksen & Bostock 2000). The Moho and the free surface
scatter it by the coefficients of Aki & Richards (2002, section 5.2), of which the real part is kept.
The anisotropy is a perturbation. It splits each S leg, and its layer's top and base convert the
strong waves to S as in the Born approximation. That base is parallel to the Moho, so under a dip the layer is a
wedge, and each leg feels it as thick as it is where the leg crosses. A tilted basement is a perturbation
too: it deflects the free-surface multiples, and turns direct P and the basement's Ps.
"""

from typing import NamedTuple

import numpy as np

from .jit import helper, kernel
from .model import FloatArray

Vector = tuple[float, float, float]
Tilted = tuple[Vector, Vector, float]  # the Moho's normal, and the anisotropy's axis and strength
DOWN = 0.0, 0.0, 1.0

# The columns of a crust. Vp, Vs and density are of its base and of the mantle. The vertical times are of P
# and then of S: through the near-surface layers, and on to the anisotropic layer's top, its base and the Moho.
# The last two are Vp and Vs at the top of the crystalline crust.
VP, VS, SURFACE_VS, LOWER, MANTLE, CONTRAST = 0, 1, 2, 3, 6, 9
P_TIMES, S_TIMES, WIDTH, COVER, DEPTH, UPPER, COLUMNS = 10, 14, 18, 19, 20, 21, 23
_THIN = 0.7  # chosen: the km of cover, about a quarter wavelength, under which a wave hardly feels its slope
_TOP, _BASE, _MOHO = 1, 2, 3

# The wavelet of each arrival: that of the near-surface layers, the flat earth's own of three phases, or a plain pulse.
SURFACE, PS, PPPS, PSPS, PULSE = range(5)
WAVELETS = np.array(
    [SURFACE, PULSE]
    + [w for own in (PS, PPPS, PSPS, PSPS) for w in (own, own, PULSE, PULSE)]
    + [PULSE] * 5
    + [PPPS] * 2
    + [PULSE] * 2
)


class Arrivals(NamedTuple):
    """``table`` is ``[model, ray, arrival, time or R or T]``, and its first ray is the flat earth's."""

    crusts: FloatArray
    table: FloatArray


@helper
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def _sum(x: float, a: Vector, y: float, b: Vector) -> Vector:
    return x * a[0] + y * b[0], x * a[1] + y * b[1], x * a[2] + y * b[2]


@helper
def _scaled(x: float, a: Vector) -> Vector:
    return x * a[0], x * a[1], x * a[2]


@helper
def _vertical(v: float, p: float) -> complex:
    square = 1 / v**2 - p * p
    return complex(np.sqrt(square), 0.0) if square > 0 else complex(0.0, np.sqrt(-square))


@helper
def _along(s: Vector, normal: Vector) -> tuple[float, Vector]:
    """The size and the direction of a slowness along a plane."""
    along = _sum(1.0, s, -_dot(s, normal), normal)
    p = np.sqrt(_dot(along, along))
    return (p, _scaled(1 / p, along)) if p > 1e-9 else (0.0, (normal[2], 0.0, -normal[0]))


@helper
def _wave(p: float, x: Vector, normal: Vector, v: float, sense: float) -> tuple[Vector, Vector]:
    """The slowness and the SV direction of a wave that goes with the normal, or against it if ``sense`` is -1."""
    q = _vertical(v, p).real
    return _sum(p, x, sense * q, normal), _sum(v * q, x, -sense * v * p, normal)


@helper
def _refracted(s: Vector, u: Vector, before: float, after: float) -> tuple[Vector, Vector]:
    """An S wave's slowness and motion, once level layers have changed its velocity."""
    (p, x), sense = _along(s, DOWN), np.sign(s[2])
    old, (new, sv), sh = (
        _wave(p, x, DOWN, before, sense)[1],
        _wave(p, x, DOWN, after, sense),
        _cross(DOWN, x),
    )
    return new, _sum(_dot(u, old), sv, _dot(u, sh), sh)


@helper
def _moho(crust: FloatArray, p: float) -> tuple[float, ...]:
    """From below, P to P and to S. From above, P to P and to S; SV to P and to SV; and SH to SH."""
    a1, b1, r1, a2, b2, r2 = (
        crust[LOWER],
        crust[LOWER + 1],
        crust[LOWER + 2],
        crust[MANTLE],
        crust[MANTLE + 1],
        crust[MANTLE + 2],
    )
    x1, y1, x2, y2 = _vertical(a1, p), _vertical(b1, p), _vertical(a2, p), _vertical(b2, p)
    d = 2 * (r2 * b2**2 - r1 * b1**2)
    a, b, c = r2 - r1 - d * p * p, r2 - d * p * p, r1 + d * p * p
    e, f, g, h = b * x1 + c * x2, b * y1 + c * y2, a - d * x1 * y2, a - d * x2 * y1
    inverse = 1 / (e * f + g * h * p * p)
    converted = -2 * p * (a * b + c * d * x2 * y2) * inverse
    return (
        (2 * r2 * x2 * f * inverse).real * a2 / a1,
        (-2 * r2 * x2 * g * inverse).real * p * a2 / b1,
        (((b * x1 - c * x2) * f - (a + d * x1 * y2) * h * p * p) * inverse).real,
        (x1 * converted).real * a1 / b1,
        (y1 * converted).real * b1 / a1,
        -(((b * y1 - c * y2) * e - (a + d * x2 * y1) * g * p * p) * inverse).real,
        ((r1 * b1**2 * y1 - r2 * b2**2 * y2) / (r1 * b1**2 * y1 + r2 * b2**2 * y2)).real,
    )


@helper
def _surface(vp: float, vs: float, p: float) -> tuple[float, ...]:
    """The upward motion under P; the level and the upward motion under SV; and P reflected as P and as S."""
    x, y, w = _vertical(vp, p), _vertical(vs, p), 1 / vs**2 - 2 * p * p
    inverse = 1 / (w * w + 4 * p * p * x * y)
    return (
        (2 * vp * x * w * inverse).real / vs**2,
        (2 * y * w * inverse).real / vs,
        (-4 * p * x * y * inverse).real / vs,
        ((4 * p * p * x * y - w * w) * inverse).real,
        (4 * p * x * w * inverse).real * vp / vs,
    )


@helper
def _polarisation(crust: FloatArray, s: Vector) -> tuple[float, float]:
    """R/Z and T/Z of a P wave."""
    square = (s[0] ** 2 + s[1] ** 2) * crust[SURFACE_VS] ** 2
    factor = 2 * crust[SURFACE_VS] * np.sqrt(1 - square) / (1 - 2 * square)
    return factor * s[0], factor * s[1]


@helper
def _gained(s: Vector, v: float, excess: float) -> float:
    """The s for each km of the anisotropic layer, by a wave that it makes faster by the share ``excess``."""
    return excess / ((1 + excess) * max(abs(s[2]) * v, 0.05) * v)


@helper
def _time(crust: FloatArray, times: int, level: int, s: Vector, v: float, excess: float) -> float:
    """From a level to the surface."""
    layer = (crust[times + _BASE] - crust[times + _TOP]) * (level > _TOP) * v
    level_crust = crust[times] + crust[times + level] * max(abs(s[2]) * v, 0.05)
    return float(level_crust - layer * _gained(s, v, excess))


@helper
def _deepening(s: Vector, normal: Vector) -> float:
    """How far the Moho deepens along a ray, for each km that the ray rises or falls."""
    return min(max(-(normal[0] * s[0] + normal[1] * s[1]) / (normal[2] * abs(s[2])), -0.5), 0.5)


@helper
def _wedge(crust: FloatArray, s: Vector, normal: Vector) -> float:
    """The km by which the anisotropic layer is thicker where a ray to the station enters it than under the station."""
    return float(crust[DEPTH] * (1 / (1 + _deepening(s, normal)) - 1))


@helper
def _reflected(
    crust: FloatArray, times: int, s: Vector, v: float, excess: float, normal: Vector, first: float
) -> Vector:
    """A falling wave's times at the anisotropic layer's base and at the Moho, and what it gains per km of ``_wedge``.

    It came from a P wave that crossed the wedge elsewhere than direct P did, and gained ``first`` for each km.
    """
    deepening = _deepening(s, normal)
    lost = first * deepening * crust[DEPTH]
    return (
        _time(crust, times, _BASE, s, v, excess) + lost,
        _time(crust, times, _MOHO, s, v, excess) + lost,
        _gained(s, v, excess) + first * (1 - deepening),
    )


@helper
def _excess(s: Vector, v: float, axis: Vector, strength: float) -> float:
    """Of P, and of the S wave that moves across the axis."""
    return strength * ((v * _dot(s, axis)) ** 2 - 0.5)


@helper
def _across(s: Vector, u: Vector, axis: Vector, strength: float) -> Vector:
    """The part of an S wave's motion that is across the axis. The rest is faster by half the strength."""
    across = _cross(s, axis)
    return _scaled(_dot(u, across) / (_dot(across, across) + 1e-12) * (strength != 0), across)


@helper
def _converted(
    crust: FloatArray,
    s: Vector,
    u: Vector,
    out: Vector,
    normal: Vector,
    axis: Vector,
    strength: float,
) -> Vector:
    """The motion of the S wave of slowness ``out`` that the top of the anisotropic layer makes of a wave."""
    vs2, ua, sa, oa = crust[VS] ** 2, _dot(u, axis), _dot(s, axis), _dot(out, axis)
    uo, so = _dot(u, out), _dot(s, out)
    force = _sum(vs2 * (2 * sa * oa - so), u, vs2 * (2 * ua * oa - uo), s)
    along = (crust[VP] ** 2 - 4 * vs2) * _dot(u, s) * oa + 2 * vs2 * (ua * so + sa * uo)
    force = _sum(1.0, force, along, axis)
    rising = max(-_dot(out, normal), 0.3 / crust[VS])
    size = strength / (2 * vs2 * rising * max(rising + _dot(s, normal), 0.02))
    return _sum(size, force, -size * vs2 * _dot(force, out), out)


@helper
def _record(
    row: FloatArray, time: float, u: Vector, frame: tuple[Vector, Vector, Vector], direct: Vector
) -> None:
    """An S wave's part in R/Z and T/Z, given its ``frame`` and the R, T and Z of ``direct`` P."""
    x, sv, (level, up, _) = frame
    along, sideways = _dot(u, sv), 2 * (u[1] * x[0] - u[0] * x[1])
    row[0] = time
    row[1] = (along * (level * x[0] - up * direct[0]) - sideways * x[1]) / direct[2]
    row[2] = (along * (level * x[1] - up * direct[1]) + sideways * x[0]) / direct[2]


@helper
def _frame(crust: FloatArray, s: Vector) -> tuple[Vector, Vector, Vector]:
    """A rising S wave's azimuth, its SV direction, and the surface's level and upward motion under that.

    A steep dip sends PpPs near the critical angle, where that motion peaks. The upper crust sets that angle.
    """
    p, x = _along(s, DOWN)
    _, level, up, _, _ = _surface(crust[UPPER], crust[UPPER + 1], p)
    return x, _wave(p, x, DOWN, crust[VS], -1.0)[1], (level, up, 0.0)


@helper
def _rise(
    rows: FloatArray,
    crust: FloatArray,
    incident: tuple[Vector, Vector, Vector],
    scattered: tuple[Vector, Vector],
    tilt: Tilted,
    direct: Vector,
) -> None:
    """Four arrivals: the fast and the slow part of the Moho's S, and of that from the anisotropic layer's base.

    ``incident`` is a wave's slowness, its motion, and its times as ``_reflected`` has them.
    """
    (normal, axis, strength), vs = tilt, crust[VS]
    if scattered[0][2] * crust[LOWER + 1] > -0.1:  # it does not reach the surface
        return
    s, u = _refracted(scattered[0], scattered[1], crust[LOWER + 1], vs)
    frame, excess = _frame(crust, s), _excess(s, vs, axis, strength)
    (at_base, at_moho, gained), wedge = incident[2], _wedge(crust, s, normal)
    for first in range(0, 4 if strength else 2, 2):
        level, start = (_BASE, at_base) if first else (_MOHO, at_moho)
        if first:
            u = _converted(crust, incident[0], incident[1], s, normal, axis, -strength)
        slow = _across(s, u, axis, strength)
        for i, (own, part) in enumerate(((strength / 2, _sum(1.0, u, -1.0, slow)), (excess, slow))):
            time = start + _time(crust, S_TIMES, level, s, vs, own)
            _record(
                rows[first + i], time - wedge * (gained + _gained(s, vs, own)), part, frame, direct
            )


@helper
def _rise_as_p(
    row: FloatArray,
    crust: FloatArray,
    times: Vector,
    size: float,
    s: Vector,
    tilt: Tilted,
    direct: Vector,
) -> float:
    """A multiple that ends as P is on the vertical too, so only the turn of its ray is left. Returns its Z."""
    (p, x), vp = _along(s, DOWN), crust[VP]
    if s[2] < 0 and p * max(vp, crust[LOWER]) < 0.98:
        s = _wave(p, x, DOWN, vp, -1.0)[0]
        size *= crust[CONTRAST] * _surface(vp, crust[VS], p)[0] / direct[2]
        radial, transverse = _polarisation(crust, s)
        excess = _excess(s, vp, tilt[1], tilt[2])
        row[0] = times[1] + _time(crust, P_TIMES, _MOHO, s, vp, excess)
        row[0] -= _wedge(crust, s, tilt[0]) * (times[2] + _gained(s, vp, excess))
        row[1], row[2] = size * (radial - direct[0]), size * (transverse - direct[1])
        return size
    return 0.0


@kernel
def _ray(rows: FloatArray, crust: FloatArray, slowness: float, tilt: Tilted, slope: Vector) -> None:
    """``slope`` is the gradient of the basement's depth."""
    normal, axis, strength = tilt
    vp, vs, low_vp, low_vs = crust[VP], crust[VS], crust[LOWER], crust[LOWER + 1]
    p, x = _along((slowness, 0.0, -_vertical(crust[MANTLE], slowness).real), normal)
    to_p, to_s = _moho(crust, p)[:2]
    ps, ps_motion = _wave(p, x, normal, low_vs, -1.0)
    p, x = _along(_wave(p, x, normal, low_vp, -1.0)[0], DOWN)
    rising = _wave(p, x, DOWN, vp, -1.0)[0]
    rows[0, 1], rows[0, 2] = _polarisation(crust, rising)
    direct = rows[0, 1], rows[0, 2], _surface(vp, vs, p)[0]

    # Each crossing of the basement adds the gradient of the cover's delay to a wave's slowness.
    cover, depth = crust[COVER], np.hypot(crust[COVER], _THIN)
    p_delay, s_delay = crust[P_TIMES] - cover / vp, crust[S_TIMES] - cover / vs
    in_cover = _sum(1.0, rising, p_delay / depth, slope)
    p_down, x_down = _along(_sum(1.0, in_cover, p_delay / depth, slope), DOWN)
    s_down, y_down = _along(_sum(1.0, in_cover, s_delay / depth, slope), DOWN)
    falling = _wave(p_down, x_down, DOWN, vp, 1.0)[0]
    p_top, x_top = _along(in_cover, DOWN)
    _, _, _, as_p, as_s = _surface(vp, vs, p_top)
    turn, rows[22, 0] = 2 * p_delay / (crust[S_TIMES] + 1e-9), crust[S_TIMES] - crust[P_TIMES]
    for k in range(2):
        rows[21, k + 1], rows[22, k + 1] = turn * slope[k], -turn * slope[k]

    # Ps
    excess = _excess(rising, vp, axis, strength)
    early = _wedge(crust, rising, normal) * _gained(rising, vp, excess)
    times = (
        early - _time(crust, P_TIMES, _BASE, rising, vp, excess),
        early - _time(crust, P_TIMES, _MOHO, rising, vp, excess),
        0.0,
    )
    scattered = ps, _scaled(to_s / to_p, ps_motion)
    _rise(rows[2:6], crust, (rising, _scaled(vp, rising), times), scattered, tilt, direct)

    # PpPs and PpPp
    first = _gained(rising, vp, excess) / (1 + _deepening(rising, normal))
    excess, motion = _excess(falling, vp, axis, strength), _scaled(as_p * vp, falling)
    times = _reflected(crust, P_TIMES, falling, vp, excess, normal, first)
    q, y = _along(_wave(p_down, x_down, DOWN, low_vp, 1.0)[0], normal)
    to_p, to_s = _moho(crust, q)[2:4]
    s, sv = _wave(q, y, normal, low_vs, -1.0)
    _rise(rows[6:10], crust, (falling, motion, times), (s, _scaled(as_p * to_s, sv)), tilt, direct)
    vertical = _rise_as_p(
        rows[1], crust, times, as_p * to_p, _wave(q, y, normal, low_vp, -1.0)[0], tilt, direct
    )

    for i in range(2):  # the deconvolution makes an echo of Ps from the vertical's PpPp
        rows[23 + i, 0] = rows[2 + i, 0] + rows[1, 0]
        rows[23 + i, 1], rows[23 + i, 2] = -vertical * rows[2 + i, 1], -vertical * rows[2 + i, 2]

    # PpSs and PpSp, from the fast and from the slow S on the way down
    shear, sv = _wave(s_down, y_down, DOWN, vs, 1.0)[0], _wave(p_top, x_top, DOWN, vs, 1.0)[1]
    whole = _sum(as_s, sv, -as_s * vs**2 * _dot(sv, shear), shear)
    slow = _across(shear, whole, axis, strength)
    q, y = _along(_wave(s_down, y_down, DOWN, low_vs, 1.0)[0], normal)
    to_p, to_s, to_sh = _moho(crust, q)[4:]
    (s, sv), down_sv, sh = (
        _wave(q, y, normal, low_vs, -1.0),
        _wave(q, y, normal, low_vs, 1.0)[1],
        _cross(normal, y),
    )
    for i in range(2 if strength else 1):
        u, excess = (
            (slow, _excess(shear, vs, axis, strength))
            if i
            else (_sum(1.0, whole, -1.0, slow), strength / 2)
        )
        times = _reflected(crust, S_TIMES, shear, vs, excess, normal, first)
        low = _refracted(shear, u, vs, low_vs)[1]
        scattered = s, _sum(to_s * _dot(low, down_sv), sv, to_sh * _dot(low, sh), sh)
        _rise(rows[10 + 4 * i : 14 + 4 * i], crust, (shear, u, times), scattered, tilt, direct)
        if q * low_vp < 1:
            reflected = _wave(q, y, normal, low_vp, -1.0)[0]
            _rise_as_p(
                rows[25 + i], crust, times, to_p * _dot(low, down_sv), reflected, tilt, direct
            )

    # The top of the anisotropic layer, under the three strong waves
    s = _wave(p, x, DOWN, vs, -1.0)[0]
    frame, p_time = _frame(crust, s), _time(crust, P_TIMES, _TOP, rising, vp, 0.0)
    s_time = _time(crust, S_TIMES, _TOP, s, vs, 0.0)
    waves = (
        (rising, _scaled(vp, rising), -p_time),
        (falling, motion, p_time),
        (shear, whole, s_time),
    )
    for i in range(3 if strength else 0):
        u = _converted(crust, waves[i][0], waves[i][1], s, DOWN, axis, strength)
        _record(rows[18 + i], waves[i][2] + s_time, u, frame, direct)


@helper
def _turned(a: Vector, cosine: float, sine: float) -> Vector:
    return cosine * a[0] + sine * a[1], cosine * a[1] - sine * a[0], a[2]


@kernel
def arrivals(
    crusts: FloatArray, tilts: FloatArray, slowness: FloatArray, heading: FloatArray
) -> FloatArray:
    """``[model, ray, arrival, time or R or T]``. The first ray is through the level, isotropic crust.

    ``tilts`` are rows of the fields of ``Tilt``. ``slowness`` and ``heading``, the azimuth of R in radians,
    are ``[model, ray]``; one row may serve all.
    """
    found = np.zeros((len(crusts), slowness.shape[1], WAVELETS.size, 3))
    cosines, sines = np.cos(heading), np.sin(heading)
    for i, tilt in enumerate(tilts):
        cos, sin, row = np.cos(np.radians(tilt)), np.sin(np.radians(tilt)), i % len(slowness)
        normal = -sin[0] * cos[1], -sin[0] * sin[1], cos[0]
        axis, slope = (
            (cos[4] * cos[3], cos[4] * sin[3], sin[4]),
            (sin[7] * cos[8], sin[7] * sin[8], 0.0),
        )
        _ray(found[i, 0], crusts[i], slowness[row, 0], (DOWN, DOWN, 0.0), (0.0, 0.0, 0.0))
        for j in range(1, slowness.shape[1]):
            c, s = cosines[row, j], sines[row, j]
            turned = _turned(normal, c, s), _turned(axis, c, s), tilt[2] / 100
            _ray(found[i, j], crusts[i], slowness[row, j], turned, _turned(slope, c, s))
    return found
