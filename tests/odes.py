"""Waves in layers from the equations of motion, by matrix exponentials: slow, and unlike the kernels."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq


def _system(model, i, k, omega):
    """Aki & Richards (2002), eq. 7.28, for a layer whose Vp is the same in all directions."""
    rho = model.density[i]
    mu, modulus = rho * model.vs[i] ** 2, rho * model.vp[i] ** 2
    if model.s_loss is not None and i >= 0:  # constant Q, with phase velocities given at 1 Hz
        gamma = np.arctan([model.s_loss[i], model.p_loss[i]]) / np.pi
        mu, modulus = (
            [mu, modulus]
            * np.cos(np.pi * gamma / 2) ** 2
            * (1j * omega / (2 * np.pi)) ** (2 * gamma)
        )
    lame = modulus - 2 * mu
    return np.array(
        [
            [0, k, 1 / mu, 0],
            [-k * lame / modulus, 0, 0, 1 / modulus],
            [k**2 * 4 * mu * (lame + mu) / modulus - omega**2 * rho, 0, 0, k * lame / modulus],
            [0, -(omega**2) * rho, -k, 0],
        ]
    )


def _down(model, layers, k, omega, field):
    for i in layers:
        field = expm(_system(model, i, k, omega) * model.thickness[i]) @ field
    return field


def s_wave_ratio(model, slowness, omega):
    """Z/R with no P coming up, for time as exp(iωt)."""
    k = omega * slowness
    rates, waves = np.linalg.eig(_system(model, -1, k, omega))
    rising_p = -1j * omega * np.emath.sqrt(model.vp[-1] ** -2 - slowness**2)
    row = np.linalg.inv(waves)[np.argmin(np.abs(rates - rising_p))]
    by_radial, by_vertical = row @ _down(model, range(model.layers - 1), k, omega, np.eye(4)[:, :2])
    return np.conj(1j * by_radial / by_vertical)


def p_wave_ratio(model, slowness, omega, depth=0.0):
    """R/Z, ``depth`` km down, with no S coming up. Time goes as exp(iωt)."""
    k = -omega * slowness  # the system's waves go as exp(ikx)
    rates, waves = np.linalg.eig(_system(model, -1, k, omega))
    rising_s = 1j * omega * np.sqrt(model.vs[-1] ** -2 - slowness**2)
    row = np.linalg.inv(waves)[np.argmin(np.abs(rates - rising_s))]
    first, second = row @ _down(model, range(model.layers - 1), k, omega, np.eye(4)[:, :2])
    above = replace(model, thickness=np.clip(depth - model.depths, 0, model.thickness))
    along, down = _down(above, range(model.layers - 1), k, omega, np.array([second, -first, 0, 0]))[
        :2
    ]
    return -along / (1j * down)


def _shelf(model, omega, c):
    k, rho = omega / c, model.density[1]
    ice = _down(model, [0], k, omega, np.eye(4)[:, :2])
    _, w, _, pressure = ice @ [ice[2, 1], -ice[2, 0]]  # no shear on the water
    water = [[0, (model.vp[1] ** -2 - c**-2) / rho], [-(omega**2) * rho, 0]]
    w, pressure = expm(np.multiply(water, model.thickness[1])) @ [w, pressure]
    floor = np.array([[1, 0], [0, w], [0, 0], [0, pressure]])
    base = _down(model, range(2, model.layers - 1), k, omega, floor)
    rates, waves = np.linalg.eig(_system(model, -1, k, omega))
    growing = np.linalg.inv(waves / waves[0])[np.argsort(rates)[2:]]
    return np.linalg.det(growing @ base).real


def _love(model, omega, c):
    vertical, level = model.density * model.vs**2, model.density * model.vsh**2
    stiffness = omega**2 * (level / c**2 - model.density)
    field = np.array([1.0, 0.0])
    for h, rigidity, load in zip(model.thickness[:-1], vertical, stiffness, strict=False):
        field = expm(h * np.array([[0, 1 / rigidity], [load, 0]])) @ field
    return field[1] + np.sqrt(vertical[-1] * stiffness[-1]) * field[0]


def roots(wave, model, period, low, high):
    """All phase velocities of a ``"shelf"`` (ice, water, rock), or of anisotropic ``"love"`` waves."""
    secular = {"shelf": _shelf, "love": _love}[wave]
    trials = np.linspace(low, high, 150)
    signs = np.sign([secular(model, 2 * np.pi / period, c) for c in trials])
    return [
        brentq(lambda c: secular(model, 2 * np.pi / period, c), *trials[i : i + 2])
        for i in np.flatnonzero(np.diff(signs))
    ]
