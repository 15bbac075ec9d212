"""The Monte Carlo recipe of Wu et al. (2024, section 3.2), as published.

It keeps the accepted models that pass two thresholds. That is a selected ensemble, and its spread
is not a posterior's. It is here for comparison with published results.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .target import Draws, FloatArray, Target

STARTS, STEPS = 30, 8000
_ROUND = 500
_MISFIT_MARGIN = 0.5
_ENERGY_SHARE = 0.9
_REDRAWS = 8  # a step that leaves the prior is drawn again, as in the authors' program
_GROUPS = 4  # the starts are stored as this many chains

# For each point: the log-likelihood of the misfit and of the energy, then the rms misfit and E/E_ref.
Scores = Callable[[FloatArray], FloatArray]


@dataclass
class RecipeState:
    steps: int = 0
    current: FloatArray = field(default_factory=lambda: np.zeros(0))
    # Rows of start, scores, point.
    accepted: FloatArray = field(default_factory=lambda: np.zeros(0))

    def to_arrays(self) -> dict[str, Any]:
        return vars(self)

    @classmethod
    def from_arrays(cls, stored: dict[str, Any]) -> Self:
        return cls(**stored)


def _advance(
    target: Target, scores: Scores, sizes: FloatArray, state: RecipeState, rng: np.random.Generator
) -> None:
    current = state.current.copy() if state.steps else target.draw(STARTS, rng)
    starts, score = np.arange(STARTS), scores(current)
    rows = [state.accepted] if state.steps else [np.column_stack([starts, score, current])]
    for _ in range(_ROUND):
        tries = current + sizes * rng.standard_normal((_REDRAWS, *current.shape))
        prior = target.log_prior(tries.reshape(-1, sizes.size)).reshape(_REDRAWS, STARTS)
        first = np.argmax(np.isfinite(prior), axis=0)
        inside = np.isfinite(prior[first, starts])
        proposed = np.where(inside[:, None], tries[first, starts], current)
        new = scores(proposed)
        # The misfit and the energy each get an acceptance test of their own.
        passes = np.log1p(-rng.random((STARTS, 2))) + score[:, :2] < new[:, :2] + 1e-12
        moved = inside & passes.all(axis=1) & np.isfinite(new[:, 0])
        current[moved], score[moved] = proposed[moved], new[moved]
        rows.append(np.column_stack([starts, score, current])[moved])
    state.current, state.accepted, state.steps = current, np.concatenate(rows), state.steps + _ROUND


def adopted(target: Target, scores: Scores, state: RecipeState) -> RecipeState | None:
    """The state of a run that may have had other inputs, if its scores are this target's."""
    rows = state.accepted[-STARTS:]
    is_alike = (
        rows.shape[1] == 5 + target.low.size and np.isfinite(target.log_prior(rows[:, 5:])).all()
    )
    return (
        state if is_alike and np.allclose(scores(rows[:, 5:]), rows[:, 1:5], 1e-5, 1e-4) else None
    )


def run_recipe(
    target: Target,
    scores: Scores,
    sizes: FloatArray,
    seed: int,
    state: RecipeState,
    after_round: Callable[[RecipeState], None],
) -> Draws:
    """``sizes`` are the standard deviations of the steps."""
    while state.steps < STEPS:
        _advance(target, scores, sizes, state, np.random.default_rng([seed, state.steps]))
        after_round(state)
    rows = state.accepted[np.argsort(state.accepted[:, 0], kind="stable")]
    rows = rows[np.isfinite(rows[:, 1])]
    misfit, energy = rows[:, 3], rows[:, 4]
    fits = misfit <= misfit.min() + min(misfit.min(), _MISFIT_MARGIN)
    chosen = fits & (energy >= energy.max() - (1 - _ENERGY_SHARE) * abs(energy.max()))
    disjoint = chosen.sum() < 4 * _GROUPS
    if disjoint:  # the best fit and the best energy lie apart: judge energy among the fitting
        ranked = np.lexsort((-energy, np.where(fits, 0, misfit)))
        chosen = fits & (energy >= _ENERGY_SHARE * energy[fits].max())
        chosen[ranked[: 4 * _GROUPS]] = True
    index = np.flatnonzero(chosen)
    index = index[
        np.linspace(0, index.size - 1, min(index.size // _GROUPS, 2000) * _GROUPS).astype(int)
    ]
    kept = rows[index].reshape(_GROUPS, -1, rows.shape[1])
    stats = {
        "proposals": STARTS * STEPS,
        "accepted": len(rows),
        "selected": int(chosen.sum()),
        "least_misfit": float(misfit.min()),
        "thresholds_relaxed": bool(disjoint),
        "stopped_by": "recipe",
    }
    return Draws(kept[..., 5:], kept[..., 1] + kept[..., 2], stats)
