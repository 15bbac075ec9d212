"""Radial and transverse receiver functions of an anisotropic crust, and of a dipping Moho.

Nothing of mcinv is used. The axes are north, east and down.
"""

import numpy as np

SIZE, STEP, LEAD = 4096, 0.05, 10.0
OMEGA = 2 * np.pi * np.fft.rfftfreq(SIZE, STEP)[:620]  # to 3 Hz
EYE = np.eye(3)


def stiffness(vp, vs, density, percent=0.0, fast=0.0):
    """Hexagonal about a level axis at the azimuth ``fast``, with no cos 4θ term in Vp."""
    axis = np.array([np.cos(np.radians(fast)), np.sin(np.radians(fast)), 0])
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
    order = np.argsort(values.real)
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
