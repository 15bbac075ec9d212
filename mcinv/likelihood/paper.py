"""The scores and step sizes that the recipe of Wu et al. (2024) works with."""

import numpy as np

from mcinv.forward.model import FloatArray
from mcinv.priors import Prior

from .energy import PaperEnergy
from .joint import LogPosterior


def step_sizes(prior: Prior) -> FloatArray:
    """0.5 km for the Moho, 0.1 km for other thicknesses, 0.02 in ratios and 0.05 km/s."""
    sizes = {
        "moho_depth": 0.5,
        "_bottom": 0.5,
        "_thickness": 0.1,
        "_vpvs": 0.02,
        "_poisson": 0.01,
        "_share": 0.02,
    }
    return np.array(
        [next((size for key, size in sizes.items() if key in name), 0.05) for name in prior.names]
    )


def paper_scores(posterior: LogPosterior, points: FloatArray) -> FloatArray:
    """Columns: -S/2 and a·E/E_ref (eqs 11-13), the rms misfit, and E/E_ref.

    As in the paper, the errors are independent and taken as stated.
    """
    models = posterior.prior.models(points)
    fit, weighted, squares, energy = np.zeros((4, len(points)))
    count = 0
    for term in posterior.terms:
        if isinstance(term, PaperEnergy):
            relative = term.relative_energy(models)
            energy, weighted = energy + relative, weighted + term.weight * relative
        elif (residuals := term.residuals(models)) is not None:
            squares, count = squares + np.sum(residuals**2, axis=1), count + residuals.shape[1]
        else:
            fit += term.log_likelihood(models)
    fit = np.nan_to_num(fit - squares / 2, nan=-np.inf, neginf=-np.inf)
    misfit = np.sqrt(squares / count) if count else np.sqrt(np.maximum(-2 * fit, 0))
    return np.column_stack([fit, weighted, misfit, energy])
