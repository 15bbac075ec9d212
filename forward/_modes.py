"""Phase velocity, group velocity, ellipticity and amplitude of one mode, for WIDTH models at a time.

*Secular function.* The solutions that decay in the half-space are carried up to the surface:
for Rayleigh waves as five 2x2 minors, factored through the P and S potentials as in the fast
delta matrix (Buchen & Ben-Hador 1996). They give the surface impedance, traction over
displacement, in which the exponential growth with depth cancels. Its smallest eigenvalue falls
steadily with phase velocity and is zero at the fundamental mode, so a secant converges quickly.

*Verification.* By Sturm's theorem and its matrix form, a trial velocity is below the fundamental
mode exactly when the displacement (Love) or its determinant (Rayleigh) has no node in depth and
that eigenvalue is positive. Every evaluation thus says on which side of the root it lies. This
keeps a bracket for bisection, and a root is accepted only where there is no node. In general
the nodes and the negative eigenvalues together count the modes below the trial velocity, which
picks out a higher mode in the same way.

*Water,* with any ice on it, is a load on the vertical impedance of the sea floor. Its nodes count
too, but not those of the ice. So the floating plate's own modes, flexural and extensional, are
passed over.

*Amplitude.* By Rayleigh's principle, the slope of the eigenvalue in wavenumber is twice the
frequency times the group velocity times the energy integral.

Lengths are in units of 1/k and stresses in units of k c², so the impedance is a density.
A root that cannot be verified is returned as NaN, and a mode beyond its cut-off as infinity.
"""

import numpy as np

from ._blocks import SERIES_LIMIT, aligned, cosh_sinhc, gather
from ._lanes import WIDTH, Lanes, full, load, some, sqrt, store, where
from .jit import helper, kernel
from .model import FloatArray

# Rows of a block's scratch table. Slownesses are squared; the last four rows are at one period.
H, VS, RHO, P_AT_1S, S_AT_1S, MU_AT_1S, SLOWEST, P_SLOWNESS2, S_SLOWNESS2, TWO_MU = range(10)

Wave = tuple[bool, int, int]  # whether it is a Love wave; the mode; the first layer under any water
Minors = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]

_DECAY = 6.5  # e-foldings of the S wave below which layers change c by under 1e-6 km/s
_IMPEDANCE_TOLERANCE = 1e-4  # g/cm³
_STEP_TOLERANCE = 5e-5  # km/s, for the last secant step; under slow sediment the impedance is flat
_BRACKET_TOLERANCE = 1e-7  # km/s; for modes trapped at depth, whose impedance is a step
_DIFFERENCE = 1e-7  # relative step for the derivatives that give group velocity
_MAX_STEPS = 60
_MAX_HALVINGS = 12


@helper
def _set_period(table: FloatArray, loss: FloatArray, period: float, layers: int) -> None:
    """Apply the physical dispersion of constant Q, from 1 s (Kanamori & Anderson 1977)."""
    softening = np.log(period) / np.pi
    for i in range(layers):
        p, s = (1.0 - softening * loss[0, i]) ** 2, (1.0 - softening * loss[1, i]) ** 2
        inverse = 1.0 / (p * s)
        store(table, (P_SLOWNESS2, i), load(table, (P_AT_1S, i)) * (inverse * s))
        store(table, (S_SLOWNESS2, i), load(table, (S_AT_1S, i)) * (inverse * p))
        store(table, (TWO_MU, i), load(table, (MU_AT_1S, i)) * (2.0 * s))


@helper
def _reach(table: FloatArray, top: int, omega: float, c: Lanes) -> tuple[Lanes, int]:
    """The layer that serves as half-space for velocities up to c: by lane, and the deepest."""
    last = table.shape[1] - 1
    floor, decay, slowness2 = full(top), full(0.0), 1.0 / (c * c)
    for i in range(top, last):
        vertical2 = max(slowness2 - load(table, (SLOWEST, i)), 0.0)
        decay += omega * load(table, (H, i)) * sqrt(vertical2)
        if not some(decay < _DECAY):
            return floor, i
        floor = where(decay < _DECAY, i + 1, floor)
    return floor, last


@helper
def _pieces(kh: Lanes, s2: Lanes) -> tuple[Lanes, int]:
    """Split a layer until the series hold, which also keeps each node in a piece of its own."""
    pieces, extent = 1, kh * kh * max(-s2, 1.0)
    while some(extent > SERIES_LIMIT * pieces * pieces) and pieces < 2**_MAX_HALVINGS:
        pieces += 1
    if pieces > 1:
        kh = where(extent > SERIES_LIMIT * pieces * pieces, np.nan, kh * (1.0 / pieces))
    return kh, pieces


@helper
def _half_space(table: FloatArray, floor: Lanes, deepest: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Density, 2μ and the squared P and S slownesses of each lane's own half-space."""
    rho = two_mu = p2 = s2 = full(1.0)
    for i in range(deepest, -1, -1):
        here = floor <= i
        if not some(here):
            break
        rho = where(here, load(table, (RHO, i)), rho)
        two_mu = where(here, load(table, (TWO_MU, i)), two_mu)
        p2 = where(here, load(table, (P_SLOWNESS2, i)), p2)
        s2 = where(here, load(table, (S_SLOWNESS2, i)), s2)
    return rho, two_mu, p2, s2


@helper
def _lifted(
    table: FloatArray,
    i: int,
    mode: int,
    kh: Lanes,
    c2: Lanes,
    inverse_c2: Lanes,
    minors: Minors,
    nodes: Lanes,
) -> tuple[Minors, Lanes]:
    """The minors on the far side of a layer, and the nodes so far.

    With displacements U, W and tractions T, N, the minors are a = UW, b = UT, e = NT, p = UN and
    q = WT. Those of the potentials are x0 = φφ', x1 = φψ, x2 = φψ', x3 = φ'ψ and x4 = φ'ψ'.
    """
    a, b, e, p, q = minors
    rho, m = load(table, (RHO, i)), load(table, (TWO_MU, i)) * inverse_c2
    n = m - rho
    r2 = 1.0 - c2 * load(table, (P_SLOWNESS2, i))
    s2 = 1.0 - c2 * load(table, (S_SLOWNESS2, i))
    # Two nodes in one piece would cancel in the count, and higher modes have many.
    kh, pieces = _pieces(kh, s2 * (1 + 8 * mode))
    cp, sp = cosh_sinhc(r2 * (kh * kh))
    cs, ss = cosh_sinhc(s2 * (kh * kh))
    sp, ss = sp * kh, ss * kh
    rp, rs = r2 * sp, s2 * ss
    bm, bn, em, en = b - m * a, b - n * a, m * b - e, n * b - e
    x0, x1, x2, x3, x4 = em + n * bm, em + m * bm, -rho * p, rho * q, -(en + n * bn)
    for _ in range(pieces):
        y1, y2, y3, y4 = cp * x1 - sp * x3, cp * x2 - sp * x4, cp * x3 - rp * x1, cp * x4 - rp * x2
        x1, x2, x3, x4 = cs * y1 - ss * y2, cs * y2 - rs * y1, cs * y3 - ss * y4, cs * y4 - rs * y3
        before, a = a, (x0 - x1) + (x0 + x4)
        nodes = where(before * a < 0.0, nodes + 1.0, nodes)
        if some(abs(a) > 1e60):  # well before overflow
            scale = 1.0 / (abs(x1) + abs(x2) + abs(x3) + abs(x4))
            x0, x1, x2, x3, x4 = x0 * scale, x1 * scale, x2 * scale, x3 * scale, x4 * scale
            a *= scale
    b = n * (x0 - x1) + m * (x0 + x4)
    e = n * (m * x0 - n * x1) + m * (n * x0 + m * x4)
    return (a, b, e, -rho * x2, rho * x3), nodes


@helper
def _load(table: FloatArray, water: int, k: Lanes, c2: Lanes) -> tuple[Lanes, Lanes]:
    """What the water and any ice take from the sea floor's vertical impedance, and the water's nodes."""
    zero, w = full(0.0), full(1.0)
    plate, nodes = (w, zero, zero, zero, zero), zero
    for i in range(water):  # downward, which is upward in a mirror
        plate, _ = _lifted(table, i, 0, k * load(table, (H, i)), c2, 1.0 / c2, plate, zero)
    a, b, _, p, q = plate
    pressure = where(abs(q) > 0.0, (p * q + b * b) / (a * q), zero)
    rho, r2 = load(table, (RHO, water)), 1.0 - c2 * load(table, (P_SLOWNESS2, water))
    kh, pieces = _pieces(k * load(table, (H, water)), r2)
    cosh, sinh = cosh_sinhc(r2 * kh * kh)
    for _ in range(pieces):
        before, w = w, cosh * w + r2 * sinh * kh / rho * pressure
        pressure = cosh * pressure + rho * sinh * kh * before
        nodes = where((before * w < 0.0) & (r2 < 0.0), nodes + 1.0, nodes)
        scale = 1.0 / (abs(w) + abs(pressure))
        w, pressure = w * scale, pressure * scale
    return pressure / w, nodes


@helper
def _rayleigh(
    table: FloatArray, mode: int, top: int, omega: float, c: Lanes, floor: Lanes, deepest: int
) -> tuple[Lanes, Lanes]:
    """The eigenvalue of the surface impedance that is zero at the mode, and H/V if it is zero.

    Where the nodes show that c is far under or far over the mode, it is +inf or -inf.
    """
    c2, k = c * c, omega / c
    inverse_c2 = 1.0 / c2
    rho, two_mu, p_slowness2, s_slowness2 = _half_space(table, floor, deepest)
    r, s = sqrt(1.0 - c2 * p_slowness2), sqrt(1.0 - c2 * s_slowness2)
    m = two_mu * inverse_c2
    n = m - rho
    minors = 1.0 - r * s, n - m * r * s, n * n - m * m * r * s, -rho * s, rho * r
    weight, nodes = _load(table, top - 1, k, c2) if top else (full(0.0), full(0.0))
    for i in range(deepest - 1, top - 1, -1):
        kh = where(floor > i, k * load(table, (H, i)), 0.0)
        if some(kh > 0.0):
            minors, nodes = _lifted(table, i, mode, kh, c2, inverse_c2, minors, nodes)
    inverse = 1.0 / minors[0]
    b, p, q = minors[1] * inverse, minors[3] * inverse + weight, minors[4] * inverse
    half = sqrt(0.25 * (q + p) * (q + p) + b * b)
    f = 0.5 * (q - p) + where(nodes < mode, half, -half)
    is_steep = abs(q) > abs(p)
    ratio = abs(where(is_steep, b, p) / where(is_steep, q, b))
    return where(nodes > mode, -np.inf, where(nodes < mode - 1, np.inf, f)), ratio


@helper
def _love(
    table: FloatArray, mode: int, top: int, omega: float, c: Lanes, floor: Lanes, deepest: int
) -> tuple[Lanes, Lanes]:
    """The same for SH motion, with displacement v and traction t."""
    c2, k = c * c, omega / c
    half_inverse_c2 = 0.5 / c2
    _, two_mu, _, s_slowness2 = _half_space(table, floor, deepest)
    v, t = full(1.0), -two_mu * half_inverse_c2 * sqrt(1.0 - c2 * s_slowness2)
    nodes, steps = full(0.0), 0
    for i in range(deepest - 1, top - 1, -1):
        mu = load(table, (TWO_MU, i)) * half_inverse_c2
        s2 = 1.0 - c2 * load(table, (S_SLOWNESS2, i))
        kh, pieces = _pieces(where(floor > i, k * load(table, (H, i)), 0.0), s2)
        cs, ss = cosh_sinhc(s2 * kh * kh)
        compliance, stiffness = ss * kh / mu, ss * kh * mu * s2
        for _ in range(pieces):
            before, v, t = v, cs * v - compliance * t, cs * t - stiffness * v
            nodes = where(before * v < 0.0, nodes + 1.0, nodes)
            steps += 1
            if steps % 32 == 0:
                scale = 1.0 / (abs(v) + abs(t))
                v, t = v * scale, t * scale
    return where(nodes > mode, -np.inf, where(nodes < mode, np.inf, -t / v)), full(np.nan)


@helper
def _impedance(
    table: FloatArray, wave: Wave, omega: float, c: Lanes, floor: Lanes, deepest: int
) -> tuple[Lanes, Lanes]:
    if wave[0]:
        return _love(table, wave[1], wave[2], omega, c, floor, deepest)
    return _rayleigh(table, wave[1], wave[2], omega, c, floor, deepest)


@helper
def _root(
    table: FloatArray, wave: Wave, omega: float, c: Lanes, slope: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, int]:
    """Safeguarded secant from the guess c and a guess at the impedance's slope.

    Returns the root, the slope there, the last trial velocity and its impedance (NaN unless the
    impedance itself converged), H/V there, and the half-space that was used.
    """
    bottom = 0.5 / sqrt(load(table, (SLOWEST, 0)))
    limit = (1.0 - 1e-9) / sqrt(load(table, (S_SLOWNESS2, table.shape[1] - 1)))
    low, high, root = bottom, limit, full(np.nan)
    c = min(max(c, 1.2 * bottom), 0.9999 * limit)
    last_c = last_f = f = ratio = full(np.nan)
    ceiling, floor, deepest = full(0.0), full(0.0), 0
    searching = c > 0.0
    for step in range(_MAX_STEPS):
        if some(c > ceiling):
            ceiling = where(c > ceiling, 1.01 * c, ceiling)
            floor, deepest = _reach(table, wave[2], omega, ceiling)
        f, ratio = _impedance(table, wave, omega, c, floor, deepest)
        searching = searching & (abs(f) >= 0.0)
        below, near = f > 0.0, abs(f) < np.inf
        low, high = where(below, c, low), where(below, high, c)
        f = where(near, f, np.nan)
        secant = (f - last_f) / (c - last_c)
        slope = where(searching & (secant < 0.0), secant, slope)
        trial = c - f / slope
        is_close = (abs(f) < _IMPEDANCE_TOLERANCE) & (abs(trial - c) < _STEP_TOLERANCE)
        found = searching & is_close & (secant < 0.0)
        pinched = searching & (high - low < _BRACKET_TOLERANCE)
        root = where(pinched & (low > bottom) & (high < limit), c, root)
        root = where(pinched & (high >= limit), np.inf, root)
        root = where(found, trial, root)
        searching = searching & ~(found | pinched)
        if not some(searching):
            break
        last_c, last_f = where(near, c, last_c), where(near, f, last_f)
        # Past a node, back off gently at first: the root is usually close by.
        bisection = max(0.5 * (low + high), high * (1.0 - 0.02 * (step + 1)))
        trusted = (trial > low) & (trial < high) & (full(step % 3 if step > 8 else 1) > 0.0)
        c = where(searching, where(trusted, trial, bisection), c)
    f = where(abs(f) < _IMPEDANCE_TOLERANCE, f, np.nan)
    return root, slope, c, f, ratio + 0.0 * f, floor, deepest


@helper
def _first_guess(table: FloatArray, love: bool, top: int, period: float) -> Lanes:
    """From the mean shear slowness over the top 0.4 wavelengths or so."""
    time, depth = full(0.4 * period), full(0.0)
    for i in range(top, table.shape[1]):
        vs = load(table, (VS, i))
        spent = time if i == table.shape[1] - 1 else min(load(table, (H, i)) / vs, time)
        time, depth = time - spent, depth + spent * vs
    return depth / (0.4 * period) * (1.0 if love else 0.92)


@kernel
def one_mode(
    thickness: FloatArray,
    vp: FloatArray,
    vs: FloatArray,
    density: FloatArray,
    loss: FloatArray,
    periods: FloatArray,
    wants_group: FloatArray,
    love: bool,
    mode: int,
    top: int,
) -> FloatArray:
    """``[phase velocity, group velocity, H/V or amplitude; model; period]`` at strictly ascending periods.

    The amplitude is the vertical one at a unit flux of energy, and comes only with the group velocity.
    Like H/V, it is that on layer ``top``, the first under any water.

    ``loss`` holds 1/Qp and 1/Qs by layer. Each period starts from the model's own roots at the
    periods before, so the result depends on nothing but the model.
    """
    models, layers = vs.shape
    velocities = np.empty((4, models, periods.size))
    table, found = aligned(10, layers, vs), aligned(4, periods.size, vs)
    x, wave = np.log(periods), (love, mode, top)
    for first in range(0, models, WIDTH):
        gather(table[H], thickness, first)
        gather(table[P_AT_1S], vp, first)
        gather(table[VS], vs, first)
        gather(table[RHO], density, first)
        for i in range(layers):
            alpha, beta = load(table, (P_AT_1S, i)), load(table, (VS, i))
            beta = where(beta > 0.0, beta, alpha)  # so that water can be the slowest layer
            store(table, (P_AT_1S, i), 1.0 / (alpha * alpha))
            store(table, (S_AT_1S, i), 1.0 / (beta * beta))
            store(table, (MU_AT_1S, i), load(table, (RHO, i)) * beta * beta)
        slope, c, trend, bend = full(-2.0), full(np.nan), full(0.0), full(0.0)
        for j in range(periods.size):
            omega = 2.0 * np.pi / periods[j]
            _set_period(table, loss, periods[j], layers)
            slowest = full(0.0)
            for i in range(layers - 1, -1, -1):  # a slow channel at depth must not be cut off
                slowest = max(load(table, (S_SLOWNESS2, i)), slowest)
                store(table, (SLOWEST, i), slowest)
            if j > 0 and x[j] - x[j - 1] < 0.7 and not some(~(c < np.inf)):
                guess = c + (x[j] - x[j - 1]) * (trend + bend * (x[j] - x[max(j - 2, 0)]))
                guess = min(max(guess, 0.9 * c), 1.3 * c)
            else:
                guess = _first_guess(table, love, top, periods[j])
            root, slope, near, f, ratio, floor, deepest = _root(table, wave, omega, guess, slope)
            if j > 0:  # Newton's divided differences in log period
                new_trend = (root - c) / (x[j] - x[j - 1])
                bend = (new_trend - trend) / (x[j] - x[j - 2]) if j > 1 else bend
                trend = new_trend
            c, group, amplitude = root, full(np.nan), full(np.nan)
            if wants_group[j]:
                faster, _ = _impedance(table, wave, omega, near * (1 + _DIFFERENCE), floor, deepest)
                _set_period(table, loss, periods[j] / (1 + _DIFFERENCE), deepest + 1)
                higher, _ = _impedance(table, wave, omega * (1 + _DIFFERENCE), near, floor, deepest)
                group = c / (1.0 + (higher - f) / (faster - f))
                # The impedance of a mode trapped at depth is too steep for these differences.
                group = where(abs(faster - f) < _IMPEDANCE_TOLERANCE, group, np.nan)
                flux = c * c * (f - faster) / (2.0 * omega * _DIFFERENCE) * (1.0 + ratio * ratio)
                amplitude = 1.0 / sqrt(flux) + 0.0 * group
            store(found, (0, j), c)
            store(found, (1, j), where(c >= np.inf, c, group))
            store(found, (2, j), where(c >= np.inf, c, ratio))
            store(found, (3, j), where(c >= np.inf, c, amplitude))
        for lane in range(min(WIDTH, models - first)):
            for j in range(periods.size):
                for kind in range(4):
                    velocities[kind, first + lane, j] = found[kind, j, lane]
    return velocities
