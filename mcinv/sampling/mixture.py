"""A mixture of Student-t distributions, fitted to draws: a cheap approximation of the posterior."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from .margins import Margins, fit_knots
from .target import FloatArray

_APART = 2.3  # the gap between two halves over their summed sds; a uniform has 1.7
_FEWEST = 8  # points in a mode
# A mode with a smaller share of the points is not divided. Its valleys are those between single walkers, and
# a component around each walker drives it out, so that the mode empties.
_DIVISIBLE = 0.2
_WIDEN, _BATCH = 1.02, 500
# Walkers stick where the posterior most exceeds the proposal, so a fit weighs points by this power of the ratio.
_EMPHASIS = 0.4


def normalised(log_weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Weights that sum to one along the last axis, and the log of their former sum."""
    top = log_weights.max(axis=-1, keepdims=True)
    weights = np.exp(log_weights - top)
    total = weights.sum(axis=-1, keepdims=True)
    return weights / total, (top + np.log(total))[..., 0]


@dataclass(frozen=True, eq=False)
class Mixture:
    """``factors`` are the Cholesky factors of the components' scale matrices.

    With ``knots``, the components are distributions of the points' normal scores.
    """

    weights: FloatArray
    means: FloatArray
    factors: FloatArray
    knots: FloatArray = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def margins(self) -> Margins:
        return Margins(self.knots)

    @property
    def freedom(self) -> float:
        """Tails heavier than the posterior's keep walkers from sticking. They cost more in many dimensions."""
        return float(min(max(self.means.shape[1] / 2, 4), 16))

    @cached_property
    def _whitening(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        size = self.means.shape[1]
        inverse = np.linalg.inv(self.factors)
        constant = (
            gammaln((self.freedom + size) / 2)
            - gammaln(self.freedom / 2)
            - size / 2 * np.log(self.freedom * np.pi)
        )
        heights = constant + np.log(self.weights * np.einsum("kii->ki", inverse).prod(axis=1))
        middle = self.weights @ self.means
        centres = np.einsum("kij,kj->ki", inverse, self.means - middle)
        matrix = np.vstack([inverse.reshape(-1, size).T, -centres.ravel()])
        return middle, matrix.astype(np.float32), heights[:, None]

    def locate(self, points: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Whitened offsets ``[point, component, :]``, the components' shares, and log density."""
        middle, matrix, heights = self._whitening
        offsets = np.ones((len(points), len(matrix)), np.float32)
        scores, jacobian = self.margins.scores(points)
        offsets[:, :-1] = scores - middle
        white = (offsets @ matrix).reshape(len(points), *self.means.shape)
        distances = np.einsum("ikj,ikj->ki", white, white, order="C")
        shares = heights - (self.freedom + middle.size) / 2 * np.log1p(distances / self.freedom)
        shares = np.exp(shares - (top := shares.max(axis=0)))
        total = shares.sum(axis=0)
        return white, (shares / total).T.copy(), top + np.log(total) + jacobian

    def weigh(self, points: FloatArray) -> tuple[FloatArray, ...]:
        """The last two of those for many points, whose offsets would take much memory."""
        parts = [self.locate(x)[1:] for x in np.array_split(points, len(points) // _BATCH + 1)]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        white = rng.standard_normal((count, self.means.shape[1]))
        white *= np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1)))
        chosen = rng.choice(self.weights.size, count, p=self.weights)
        for k, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            white[chosen == k] = mean + white[chosen == k] @ factor.T
        return self.margins.points(white)


def _valley(points: FloatArray) -> np.ndarray | None:
    """Which points lie beyond the clearest gap along any one axis, if there is such a gap."""
    ordered = np.sort(points[:: len(points) // 1000 + 1] - points.mean(axis=0), axis=0)
    if (count := len(ordered)) < 4 * _FEWEST:
        return None
    sizes = np.arange(_FEWEST, count - _FEWEST + 1)[:, None]
    sums, squares = ordered.cumsum(axis=0), (ordered**2).cumsum(axis=0)
    inner = slice(_FEWEST - 1, count - _FEWEST)
    low, high = sums[inner] / sizes, (sums[-1] - sums[inner]) / (count - sizes)
    variances = (
        squares[inner] / sizes - low**2,
        (squares[-1] - squares[inner]) / (count - sizes) - high**2,
    )
    # Each axis is cut where it leaves the least variance (Otsu 1979).
    cuts = (
        np.argmin(sizes * variances[0] + (count - sizes) * variances[1], axis=0),
        np.arange(points.shape[1]),
    )
    apart = (high - low)[cuts] / (sum(np.sqrt(np.abs(v[cuts])) for v in variances) + 1e-300)
    axis = int(np.argmax(apart))
    edge = ordered[cuts[0][axis] + _FEWEST - 1 :, axis][:2].mean()
    return points[:, axis] - points[:, axis].mean() > edge if apart[axis] > _APART else None


def is_split(values: FloatArray) -> bool:
    return _valley(values[:, None]) is not None


def _curvature(scaled: FloatArray) -> FloatArray:
    """How far each axis is from Gaussian, by its third moments with every other."""
    squares = (scaled**2 - 1) / ((scaled**2).std(axis=0) + 1e-12)
    moments = (scaled.T @ squares / len(scaled)) ** 2
    return moments.sum(axis=0) + moments.sum(axis=1) + 1e-6


def _seeded(points: FloatArray, components: int, rng: np.random.Generator) -> FloatArray:
    """First shares ``[point, component]``.

    Separate modes get a component each. Distances would miss them, since two narrow modes on one
    axis are no further apart than any two points on the many others. Further components are
    centres drawn far apart within the largest mode (k-means++), along the axes that one Gaussian fits worst.
    """
    labels, modes, mode = np.zeros(len(points), dtype=int), 1, 0
    while mode < modes < components:
        members = np.flatnonzero(labels == mode)
        if members.size < _DIVISIBLE * len(points) or (beyond := _valley(points[members])) is None:
            mode += 1
        else:
            labels[members[beyond]], modes = modes, modes + 1
    members = np.flatnonzero(labels == (largest := np.bincount(labels).argmax()))
    scaled = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-12)
    scaled = (scaled * _curvature(scaled))[members]
    squares, nearest = np.einsum("ij,ij->i", scaled, scaled), np.full(members.size, 1e30)
    for label in largest, *range(modes, components):
        centre = rng.choice(members.size, p=nearest / nearest.sum())
        distances = np.abs(squares + squares[centre] - scaled @ (2 * scaled[centre])) + 1e-12
        labels[members[distances < nearest]] = label
        nearest = np.minimum(nearest, distances)
    return np.eye(components)[labels]


def _scatter(points: FloatArray, mean: FloatArray, shares: FloatArray) -> FloatArray:
    members = (shares > 1e-3).nonzero()[0]
    offsets = points.take(members, axis=0)
    offsets -= mean
    offsets *= np.sqrt(shares[members, None])
    return offsets.T @ offsets


def _factor(matrices: FloatArray) -> FloatArray:
    """Cholesky's, also where the points have collapsed onto fewer dimensions."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return np.linalg.cholesky(matrices + 1e-9 * matrices.max() * np.eye(matrices.shape[-1]))


def _denoised(scales: FloatArray, pooled: FloatArray, independent: FloatArray) -> FloatArray:
    """Each component keeps only those differences from the pooled shape that chance would not make.

    Chance spreads the log eigenvalues of a sample's covariance over ±2√(size / draws)
    (Marchenko & Pastur 1967).
    """
    factor = _factor(pooled)
    inverse = np.linalg.inv(factor)
    values, vectors = np.linalg.eigh(inverse @ scales @ inverse.T)
    logs, chance = np.log(np.maximum(values, 1e-12)), 4 * len(pooled) / independent[:, None]
    logs *= np.maximum(1 - chance / (logs**2 + 1e-12), 0)
    roots = factor @ vectors * np.exp(logs / 2)[:, None]
    return roots @ roots.transpose(0, 2, 1)


def _shaped(scores: FloatArray, shares: FloatArray, widen: float) -> tuple[FloatArray, FloatArray]:
    """The components' means and Cholesky factors. A scale matrix is a covariance times ``widen``."""
    totals, size = shares.sum(axis=0), scores.shape[1]
    means = shares.T @ scores / totals[:, None]
    scatter = np.array([_scatter(scores, *pair) for pair in zip(means, shares.T, strict=True)])
    # Draws of a chain repeat one another, so a small component leans on the others' shape.
    pooled, lean = scatter.sum(axis=0) / totals.sum() + 1e-6 * np.eye(size), 2.0 * size
    scales = (scatter + lean * pooled) / (totals + lean)[:, None, None]
    return means, _factor(widen * _denoised(scales, pooled, (totals + lean) / 3))


def _weights(shares: FloatArray) -> FloatArray:
    weights = shares.mean(axis=0) + 0.01  # every mode keeps being proposed
    return weights / weights.sum()


def fit_mixture(
    points: FloatArray,
    components: int,
    rng: np.random.Generator,
    rounds: int = 5,
    widen: float = _WIDEN,
) -> Mixture:
    """By expectation-maximisation."""
    count, knots = len(points), fit_knots(points)
    shares, scores = _seeded(points, components, rng), Margins(knots).scores(points)[0]
    for left in reversed(range(rounds)):
        shares = shares[:, shares.sum(axis=0) >= min(_FEWEST, count / components)]
        mixture = Mixture(_weights(shares), *_shaped(scores, shares, widen))
        shares = mixture.weigh(scores)[0] if left else shares
    return replace(mixture, knots=knots)


def cross_fitted(
    mixture: Mixture, points: FloatArray, log_posterior: FloatArray, chains: np.ndarray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The weights and, for each chain, the means and factors that the other chains' points give the components.

    A component fits its own walkers better than the rest of their mode. So they leave more readily than
    others come, and a small mode, which has few, ends with a fraction of its true weight.
    """
    scores, (shares, density) = mixture.margins.scores(points)[0], mixture.weigh(points)
    excess = log_posterior - density
    emphasis = normalised(_EMPHASIS * np.minimum(excess, np.quantile(excess, 0.98)))[0]
    shares = shares * (len(points) * emphasis)[:, None] + 1e-12
    found = []
    for chain in range(chains.max() + 1):
        others = shares * (chains != chain)[:, None]
        found.append(
            _shaped(scores, np.where(others.sum(axis=0) < _FEWEST, shares, others), _WIDEN)
        )
    means, factors = map(np.array, zip(*found, strict=True))
    return _weights(shares), means, factors
