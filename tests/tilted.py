"""Radial and transverse receiver functions of an anisotropic crust, and of a dipping Moho.

Nothing of mcinv is used. The axes are north, east and down.
"""

from functools import cache

import numpy as np

SIZE, STEP, LEAD = 4096, 0.05, 10.0
OMEGA = 2 * np.pi * np.fft.rfftfreq(SIZE, STEP)[:620]  # to 3 Hz
EYE = np.eye(3)


def stiffness(vp, vs, density, percent=0.0, fast=0.0, plunge=0.0):
    """Hexagonal about an axis that plunges towards the azimuth ``fast``, with no cos 4θ term in Vp."""
    axis = np.sin(np.radians(plunge)) * EYE[2] - np.cos(np.radians(plunge)) * heading(fast)
    A, C, N, L = (density * (v * (1 + s * percent / 200)) ** 2 for v in (vp, vs) for s in (-1, 1))
    F, along = np.sqrt((A - L) * (C - L)) - L, np.outer(axis, axis)

    def pairs(a, b):
        return np.einsum("ik,jl->ijkl", a, b) + np.einsum("il,jk->ijkl", a, b)

    return (
        (A - 2 * N) * np.multiply.outer(EYE, EYE)
        + N * pairs(EYE, EYE)
        + (F - A + 2 * N) * (np.multiply.outer(EYE, along) + np.multiply.outer(along, EYE))
        + (L - N) * (pairs(EYE, along) + pairs(along, EYE))
        + (A + C - 2 * F - 4 * L) * np.multiply.outer(along, along)
    )


def modes(c, density, slowness, normal=EYE[2]):
    """Stroh's six waves with a slowness along a plane: their normal slownesses, and their
    displacements over their tractions. They go S, S, P against the normal, then P, S, S."""
    T, S, Q = (
        np.einsum("ijkl,j,l->ik", c, a, b)
        for a, b in ((normal, normal), (normal, slowness), (slowness, slowness))
    )
    inverse = np.linalg.inv(T)
    system = np.block(
        [[-inverse @ S, inverse], [S.T @ inverse @ S - Q + density * EYE, -S.T @ inverse]]
    )
    values, vectors = np.linalg.eig(system)
    order = np.argsort(values.real - 1e-3 * values.imag)
    return values.real[order], vectors[:, order]


def heading(back_azimuth):
    angle = np.radians(back_azimuth)
    return -np.array([np.cos(angle), np.sin(angle), 0])


def traces(motion, back_azimuth, time, gauss):
    """R/Z and T/Z from the spectra ``[frequency, axis]``. T is 90° clockwise from R."""
    axes = np.array([heading(back_azimuth), heading(back_azimuth + 90)])
    gain = np.exp(-((OMEGA / (2 * gauss)) ** 2))
    spectra = axes @ motion.T / -motion[:, 2] * gain * np.exp(-1j * OMEGA * LEAD)
    series = np.fft.irfft(spectra, SIZE) / np.fft.irfft(gain, SIZE)[0]
    return np.array([np.interp(time, np.arange(SIZE) * STEP - LEAD, row) for row in series])


def anisotropic(layers, percent, fast, slowness, back_azimuth, time, gauss=2.5):
    """``layers`` has rows of thickness, Vp, Vs and density, and ``percent`` a value for each."""
    field, along = np.tile(np.eye(6, 3, dtype=complex), (OMEGA.size, 1, 1)), heading(back_azimuth)
    for (thickness, vp, vs, density), strength in zip(layers, percent, strict=True):
        q, vectors = modes(stiffness(vp, vs, density, strength, fast), density, slowness * along)
        waves = np.linalg.inv(vectors) @ field
        field = vectors @ (np.exp(-1j * np.outer(OMEGA, q) * thickness)[..., None] * waves)
    motion = np.linalg.solve(waves[:, :3], np.tile(EYE[:, 2:], (OMEGA.size, 1, 1)))[..., 0]
    return traces(motion, back_azimuth, time, gauss)


def dipping(layers, dip, towards, slowness, back_azimuth, time, gauss=2.5, bounces=2):
    """By rays, for one layer whose base dips towards an azimuth."""
    crust, mantle = ((stiffness(*row[1:]), row[3]) for row in layers)
    normal = np.cos(np.radians(dip)) * EYE[2] + np.sin(np.radians(dip)) * heading(towards)

    def scattered(ray, where):
        """The P and S rays that go on in the crust. A ray is a slowness, a motion and a time."""
        (s, u, t), n = ray, EYE[2] if where == "surface" else normal
        along = s - (s @ n) * n
        medium = mantle if where == "below" else crust
        field = np.append(u, np.einsum("ijkl,j,k,l->i", medium[0], n, u, s))
        q, vectors = modes(*crust, along, n)
        if where == "surface":
            amounts = np.append(np.zeros(3), np.linalg.solve(vectors[3:, 3:], -field[3:]))
        else:
            system = np.hstack([vectors[:, :3], -modes(*mantle, along, n)[1][:, 3:]])
            amounts = np.linalg.solve(system, field if where == "below" else -field)
        for waves in ([3], [4, 5]) if where == "surface" else ([2], [0, 1]):
            new = along + q[waves[0]] * n
            delay = 0 if where == "surface" else (s - new)[2] * layers[0][0]
            yield new, vectors[:3, waves] @ amounts[waves], t + delay

    s = slowness * heading(back_azimuth) - np.sqrt(layers[1][1] ** -2 - slowness**2) * EYE[2]
    rising, motion = list(scattered((s, s, 0.0), "below")), 0
    for _ in range(bounces + 1):
        falling = []
        for ray in rising:
            falling += (pair := list(scattered(ray, "surface")))
            motion = motion + np.outer(
                np.exp(-1j * OMEGA * ray[2]), ray[1] + pair[0][1] + pair[1][1]
            )
        rising = [new for ray in falling for new in scattered(ray, "above")] * (_ < bounces)
    return traces(motion, back_azimuth, time, gauss)


def interface(dip=0.0, towards=0.0):
    """The downward normal of a plane that deepens towards an azimuth."""
    return np.cos(np.radians(dip)) * EYE[2] + np.sin(np.radians(dip)) * heading(towards)


def arrivals(layers, media, normals, slowness, back_azimuth, least=0.007):
    """The times and the motions at the surface of every ray stronger than ``least`` of the incident P.

    A ray is reflected at most four times.
    Each layer has a stiffness in ``media``, and the normal of its top in ``normals``.
    """
    tops, found = np.cumsum(layers[:, 0]) - layers[:, 0], []
    s = slowness * heading(back_azimuth) - np.sqrt(layers[-1, 1] ** -2 - slowness**2) * EYE[2]
    waiting = [(len(layers) - 1, s, s / np.linalg.norm(s), 0.0, True, 0)]

    @cache
    def waves_in(layer, face, along):
        return modes(media[layer], layers[layer, 3], np.array(along), normals[face])

    while waiting:
        layer, s, u, t, is_rising, turns = waiting.pop()
        face = layer if is_rising else layer + 1
        n = normals[face]
        along, field = (
            s - (s @ n) * n,
            np.append(u, np.einsum("ijkl,j,k,l->i", media[layer], n, u, s)),
        )
        q, vectors = (v.copy() for v in waves_in(face, face, tuple(along.round(10))))
        vectors = vectors.astype(complex)
        if face:
            above = waves_in(face - 1, face, tuple(along.round(10)))
            q[:3], vectors[:, :3] = above[0][:3], above[1][:, :3]
            amounts = np.linalg.solve(
                vectors * [1, 1, 1, -1, -1, -1], field if is_rising else -field
            )
        else:
            amounts = np.append(np.zeros(3), np.linalg.solve(vectors[3:, 3:], -field[3:]))
            found.append((t, u + vectors[:3] @ amounts))
        for rising, fast, pair in (True, 2, [0, 1]), (False, 3, [4, 5]):
            for waves in [[fast], pair] if np.ptp(q[pair]) < 1e-7 else [[fast], pair[:1], pair[1:]]:
                new, motion = along + q[waves[0]] * n, (vectors[:3, waves] @ amounts[waves]).real
                delay, goes_on = (s - new)[2] * tops[face], rising or face < len(layers) - 1
                if (
                    goes_on
                    and abs(q[waves[0]]) > 0.02
                    and np.linalg.norm(motion) > least
                    and turns + (rising != is_rising) <= 4
                ):
                    count = turns + (rising != is_rising)
                    waiting.append((face - rising, new, motion, t + delay, rising, count))
    return np.array([t for t, _ in found]), np.array([u for _, u in found])


def spectra(found, back_azimuth, omega=OMEGA):
    """R/Z and T/Z of ``arrivals``."""
    motion = np.exp(-1j * np.outer(omega, found[0])) @ found[1]
    return np.array([heading(back_azimuth), heading(back_azimuth + 90)]) @ motion.T / -motion[:, 2]
