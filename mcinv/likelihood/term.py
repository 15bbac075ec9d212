"""What a sampler needs of an observation, and what a report needs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcinv.errors import Flag
from mcinv.forward.model import FloatArray, LayeredModel

from .misfit import not_fitted, rms

# Both chosen. In log-likelihood: more than a search gains from noise, and under what a real Moho gives.
MOHO_GAIN = 5.0
CLEAR_SIGNAL = 4.5  # times the noise; noise alone reaches it once in a thousand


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
        How to draw it: ``kind``, ``title``, ``x_label`` and ``y_label``. A ``note`` joins the result's notes.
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

    Only ``log_likelihood`` is needed. With the rest, a term takes part in the verdict and the report.

    Attributes
    ----------
    sees_moho : bool
        Whether its data show the Moho as an interface. The verdict then asks if they need one.
    sees_through_sediment : bool
        Whether they show it ahead of the sediment's reverberations, as S receiver functions do.
    holds_moho : bool
        Whether they bound the Moho's depth without seeing it, as surface waves do.
    data_name : str
        What the verdict calls them.

    Examples
    --------
    A Pn velocity of 7.95 ± 0.05 km/s:

    >>> class Pn(mcinv.Term):
    ...     def log_likelihood(self, models):
    ...         return -0.5 * ((models.vp[:, models.moho] - 7.95) / 0.05) ** 2
    >>> target = mcinv.log_posterior("out/demo/station", terms=[Pn()])
    """

    sees_moho: bool = False
    sees_through_sediment: bool = False
    holds_moho: bool = False
    data_name: str = "data"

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

    def whitened(self, models: LayeredModel) -> FloatArray | None:
        """Independent residuals of unit variance, ``[model, value]``, of a term that ``holds_moho``."""
        return self.residuals(models)

    def without_moho(self, models: LayeredModel) -> FloatArray:
        """The log-likelihood if each model had no Moho. By default its crust goes on down in place of the mantle."""
        index = np.minimum(np.arange(models.layers), models.moho_index - models.transition - 1)
        vp, vs, density = (values[:, index] for values in (models.vp, models.vs, models.density))
        return self.log_likelihood(replace(models, vp=vp, vs=vs, density=density))

    def least_gain(self, is_held: bool) -> float:
        """What a Moho must add to the log-likelihood to count as seen, where another term holds it or not.

        One that nothing holds can stand in for whatever else the layers miss.
        """
        return 0.0 if is_held else MOHO_GAIN

    def rms_misfit(self, fit: Fit) -> tuple[float, float]:
        """The rms of what the mean prediction misses in one of its ``fits``, and that of the stated errors."""
        return rms(fit.observed - fit.predicted.mean(axis=0), fit.sigma)

    def unfitted(self, fit: Fit, moho_depth: float) -> Iterable[Flag]:
        """Flags for one of its ``fits``, given the Moho's depth in km. By default 3.5 times the errors is too much."""
        return not_fitted(fit.attrs.get("title", fit.name), *self.rms_misfit(fit), 0.0)

    def surrogate(self, models: LayeredModel) -> "Term":
        """A cheaper approximation, good near these models, for delayed acceptance. The draws stay exact."""
        return self
