"""Random functions of back-azimuth, as Gaussian harmonics, and their fit to a station's events."""

from typing import NamedTuple

import numpy as np

from mcinv.forward.model import FloatArray

ORDERS = np.array([1.0, 1.0, 0.5, 0.25]) / 2.75  # each harmonic's share of the variance
USUAL_NOISE, USUAL_COHERENT = 0.04, 0.012  # rms of R/Z at a = 2.5: between events, and directions
_RATIOS = np.geomspace(0.003, 5, 30)  # of the variance between directions to that between events


class Solution(NamedTuple):
    """``operator`` turns data into the constant and the terms, whose ``covariance`` follows."""

    operator: FloatArray
    covariance: FloatArray
    misfit: float  # the mean over the data's columns
    volume: float  # the log determinant of the precision


def harmonic_terms(back_azimuth: FloatArray) -> FloatArray:
    """``[event, term]``: cosines, then sines. With unit normal weights they have unit variance.

    Events of unknown direction count as coming from one.
    """
    angles = np.outer(np.radians(np.nan_to_num(back_azimuth)), np.arange(1, ORDERS.size + 1))
    return np.hstack([np.cos(angles), np.sin(angles)]) * np.sqrt(np.tile(ORDERS, 2))


def solved(design: FloatArray, variance: FloatArray, data: FloatArray, spread: float) -> Solution:
    """A free constant plus ``spread`` times the design's terms, fitted to each column of the data."""
    terms = np.column_stack([np.ones(len(design)), spread * design])
    precision = (terms.T / variance) @ terms + np.diag([1e-12] + [1] * design.shape[1])
    covariance = np.linalg.inv(precision)
    operator = covariance @ terms.T / variance
    misfit = np.sum(data * (data - terms @ (operator @ data)) / variance[:, None]) / data.shape[1]
    return Solution(operator, covariance, float(misfit), float(np.linalg.slogdet(precision)[1]))


def chances(log_odds: FloatArray) -> FloatArray:
    odds = np.exp(log_odds - log_odds.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


class Scatter(NamedTuple):
    """The variance of each trace's own noise, and that of what a direction shares."""

    noise: FloatArray
    coherent: float


def scatter(traces: FloatArray, back_azimuth: FloatArray, duration: float, gauss: float) -> Scatter:
    """By their marginal likelihood. Under four traces tell nothing, and get the usual values."""
    count, usual = len(traces), USUAL_COHERENT**2 * 2.5 / gauss
    if count < 4:
        return Scatter(np.full(count, USUAL_NOISE**2 * 2.5 / gauss), usual)
    own = np.mean((traces - np.median(traces, axis=0)) ** 2, axis=1) + 1e-12
    levels, design = 0.3 + 0.7 * own / np.median(own), harmonic_terms(back_azimuth)
    misfit, volume = np.transpose([solved(design, levels, traces, r**0.5)[2:] for r in _RATIOS])
    noise, samples = misfit / (count - 1) + 1e-12, duration * gauss / 2.5
    weights = chances(
        -samples / 2 * ((count - 1) * np.log(noise) + volume)
        - np.log(_RATIOS * noise / usual) ** 2 / 8
    )
    return Scatter(levels * (weights @ noise), float(weights @ (noise * _RATIOS)))
