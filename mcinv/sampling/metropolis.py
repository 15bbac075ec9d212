"""The kernel metropolis, whose proposals come from a mixture that is fitted to the draws."""

from typing import Any

import numpy as np

from ._steps import proposals
from .kernel import Kernel, Leg, Tuning, Walkers, replace_rows
from .mixture import Mixture, cross_fitted, fit_mixture
from .space import Space, space_of
from .target import FloatArray, Target

_EXAMPLES = 600  # for an epoch's surrogate, so that a slight mode has some too
_ACCEPTANCE = 0.33  # what the length of the plain steps is tuned to


class _Steps:
    """Metropolis-Hastings steps on prior × likelihood^beta.

    Every proposal is reversible with respect to the mixture, so it is accepted on the ratio of
    posterior over mixture. Some are Crank-Nicolson steps within the walker's own component, which
    can be long wherever the mixture fits. The rest weigh separate modes: they jump anywhere, or step
    to about the same place in another component. Where the mixture fits poorly, a few parameters would
    hold all the others to short steps. So some steps then move only a block of the whitened coordinates.
    """

    def __init__(
        self,
        space: Space,
        mixture: Mixture,
        rng: np.random.Generator,
        step: float,
        tune: bool,
        beta: float,
    ) -> None:
        self._space, self._mixture, self._rng, self._beta = space, mixture, rng, beta
        self.step, self._tune = step, tune
        columns = mixture.factors.transpose(0, 2, 1).copy()
        self._shapes = mixture.freedom, mixture.weights, mixture.means, columns

    def placed(self, positions: FloatArray) -> Walkers:
        prior, likelihood = self._space.evaluate(positions)
        white, shares, density = self._mixture.locate(positions)
        return [positions, likelihood, prior + self._beta * likelihood - density, white, shares]

    def advance(self, walkers: Walkers) -> None:
        (count, size), rng = walkers[0].shape, self._rng
        uniform, normal = rng.random((count, 5)), rng.standard_normal((count, size + 1))
        drawn = uniform, normal, rng.chisquare(self._shapes[0] + size, count), float(self.step)
        is_plain = np.empty(count, bool)
        scores = proposals(*self._shapes, walkers[3], walkers[4], *drawn, is_plain)
        proposed = self.placed(self._mixture.margins.points(scores))
        accepted = walkers[2] - rng.standard_exponential(count) < proposed[2]
        replace_rows(walkers, proposed, accepted)
        if self._tune:
            tried = accepted[is_plain]
            excess = (np.count_nonzero(tried) - _ACCEPTANCE * tried.size) / count
            self.step = min(self.step * np.exp(excess), 1.5)


class Metropolis(Kernel):
    mover = _Steps
    epochs = tuple(
        map(Leg, (20, 30, 48, 128, 256, 512, 1024, 2048, 3584), (2, 2, 2, 8, 8, 16, 32, 32, 64))
    )

    def __init__(self, target: Target) -> None:
        self.space = space_of(target)

    def fitted(
        self, pool: FloatArray, components: int, rng: np.random.Generator, **how: Any
    ) -> Mixture:
        return fit_mixture(pool, components, rng, **how)

    def tuned(
        self, proposal: Mixture, pool: FloatArray, density: FloatArray, chains: np.ndarray
    ) -> Tuning:
        weights, means, factors = cross_fitted(proposal, pool, density, chains)
        return {"weights": weights, "means": means, "factors": factors, "knots": proposal.knots}

    def proposal(self, tuning: Tuning, chain: int) -> Mixture:
        own = chain if tuning["means"].ndim == 3 else ...  # a checkpoint may hold one for all
        knots = tuning.get("knots", np.zeros(0))
        return Mixture(tuning["weights"], tuning["means"][own], tuning["factors"][own], knots)

    def examples(self, proposal: Mixture) -> FloatArray:
        drawn = proposal.draw(_EXAMPLES, np.random.default_rng(0))
        inside = drawn[np.isfinite(self.space.log_prior(drawn))]
        return inside if len(inside) else proposal.margins.points(proposal.means)
