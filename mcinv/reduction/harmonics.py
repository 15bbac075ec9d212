"""Random functions of back-azimuth, as Gaussian harmonics, and their fit to a station's events."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import EventReceiverFunctions
from mcinv.forward.model import FloatArray

ORDERS = np.array([1.0, 1.0, 0.5, 0.25]) / 2.75  # each harmonic's share of the variance
_RATIOS = np.geomspace(0.003, 5, 30)  # of the variance between directions to that between events


class Regression(NamedTuple):
    """``operator`` turns data into the constant and the terms, whose ``covariance`` follows."""

    operator: FloatArray
    covariance: FloatArray
    misfit: float  # the mean over the data's columns
    log_determinant: float  # of the precision


def harmonic_terms(back_azimuth: FloatArray) -> FloatArray:
    """``[event, term]``: cosines, then sines. With unit normal weights they have unit variance.

    Events of unknown direction count as coming from one.
    """
    angles = np.outer(np.radians(np.nan_to_num(back_azimuth)), np.arange(1, ORDERS.size + 1))
    return np.hstack([np.cos(angles), np.sin(angles)]) * np.sqrt(np.tile(ORDERS, 2))


def regression(
    design: FloatArray, variance: FloatArray, data: FloatArray, spread: float
) -> Regression:
    """Bayesian linear regression of each column of the data on a constant and ``spread`` times the design."""
    terms = np.column_stack([np.ones(len(design)), spread * design])
    precision = (terms.T / variance) @ terms + np.diag([1e-12] + [1] * design.shape[1])
    covariance = np.linalg.inv(precision)
    operator = covariance @ terms.T / variance
    misfit = np.sum(data * (data - terms @ (operator @ data)) / variance[:, None]) / data.shape[1]
    return Regression(operator, covariance, float(misfit), float(np.linalg.slogdet(precision)[1]))


class Scatter(NamedTuple):
    """The variance of each trace's own noise, and that of what a direction shares."""

    noise: FloatArray
    coherent: float


def scatter(
    traces: FloatArray,
    events: EventReceiverFunctions,
    errors: ErrorModel,
    whole: FloatArray | None = None,
) -> Scatter:
    """Of a span of these events' traces, by marginal likelihood. Under four get the usual values.

    The events are compared with one another over the ``whole`` traces, if those are given. In a short span, one
    whose noise happens to cancel its pattern would seem quiet, and the pattern would come out too weak.
    """
    gauss, duration = events.gauss, (traces.shape[1] - 1) * events.step
    count, usual = len(traces), errors.direction_noise**2 * 2.5 / gauss
    if count < 4:
        return Scatter(errors.event_noise**2 * 2.5 / gauss / (count * events.shares), usual)
    whole = traces if whole is None else whole
    centre = np.median(whole, axis=0) if events.weights is None else events.shares @ whole
    own = np.mean((whole - centre) ** 2, axis=1) * events.shares + 1e-12 / count
    levels = (0.3 + 0.7 * own / np.median(own)) / (count * events.shares)
    design = harmonic_terms(events.back_azimuth)
    misfit, log_determinant = np.transpose(
        [regression(design, levels, traces, r**0.5)[2:] for r in _RATIOS]
    )
    noise, samples = misfit / (count - 1) + 1e-12, duration * gauss / 2.5
    weights = softmax(
        -samples / 2 * ((count - 1) * np.log(noise) + log_determinant)
        - np.log(_RATIOS * noise / usual) ** 2 / 8
    )
    return Scatter(levels * (weights @ noise), float(weights @ (noise * _RATIOS)))
