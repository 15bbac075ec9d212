"""What a sampler needs of an observation, and what a report needs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcinv.forward.model import FloatArray, LayeredModel


@dataclass(frozen=True, eq=False)
class Fit:
    """One data set beside its prediction for each of a batch of models.

    Parameters
    ----------
    name : str
        Names its variables in posterior.nc.
    x : array
        The periods or times of the data, in s.
    observed : array
        The data, in their own unit.
    sigma : array
        Their stated errors.
    predicted : array
        ``[model, value]``, without noise.
    noise_scale : array, optional
        A draw for each model of the factor on the errors.
    pointwise : array, optional
        Log-likelihoods ``[model, unit]`` of independent units of the data.
    attrs : dict
        How to draw it: ``kind``, ``title``, ``x_label`` and ``y_label``.
    noise : array, optional
        A draw of the data's errors for each model. With none they are independent, of sd ``sigma``.

    Examples
    --------
    One datum of 7.95 ± 0.05 km/s, and what two models predict:

    >>> predicted = np.array([[7.9], [8.0]])
    >>> fit = mcinv.Fit("pn", np.zeros(1), np.array([7.95]), np.array([0.05]), predicted)
    """

    name: str
    x: FloatArray
    observed: FloatArray
    sigma: FloatArray
    predicted: FloatArray
    noise_scale: FloatArray | None = None
    pointwise: FloatArray | None = None
    attrs: dict[str, Any] = field(default_factory=dict)
    noise: FloatArray | None = None


class Term(ABC):
    """One summand of the log-likelihood. Subclass it to add an observable of your own.

    Examples
    --------
    A Pn velocity of 7.95 ± 0.05 km/s:

    >>> class Pn(mcinv.Term):
    ...     def log_likelihood(self, models):
    ...         return -0.5 * ((models.vp[:, models.moho] - 7.95) / 0.05) ** 2
    >>> target = mcinv.log_posterior("out/demo/station", terms=[Pn()])
    """

    @abstractmethod
    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        """One value for each model of the batch, which must depend on that model alone.

        NaN or -inf rules a model out.
        """

    def residuals(self, models: LayeredModel) -> FloatArray | None:
        """``[model, value]`` in units of the stated errors, if the term is a plain misfit."""
        return None

    def fits(self, models: LayeredModel, rng: np.random.Generator) -> list[Fit]:
        """Data and predictions to store with the posterior and to show in the report."""
        return []

    def surrogate(self, models: LayeredModel) -> "Term":
        """A cheaper approximation, good near these models, for delayed acceptance. The draws stay exact."""
        return self
