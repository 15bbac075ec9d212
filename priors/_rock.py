"""Vp, Vs and density from a unit's velocity, its ratio and its rules."""

from collections.abc import Sequence

import numpy as np

from mcinv.forward.jit import helper, kernel
from mcinv.forward.model import FloatArray

_FORMS = "velocity", "ratio", "factor"
_RULES = "vp", "density", "is_p", "is_poisson", "is_water"


@kernel
def match_ratio(
    thickness: FloatArray, vp: FloatArray, vs: FloatArray, ratio: FloatArray, first: int, end: int
) -> None:
    """Scale Vp in some layers, so that their S time over their P time is just ``ratio``."""
    for i in range(len(vp)):
        p_time = s_time = 1e-300
        for j in range(first, end):
            p_time += thickness[i, j] / vp[i, j]
            s_time += thickness[i, j] / vs[i, j]
        for j in range(first, end):
            vp[i, j] *= ratio[i] * p_time / s_time


def vsh_over_vsv(anisotropy: FloatArray) -> FloatArray:
    """From (Vsh - Vsv)/Vs, where Vs² = (2 Vsv² + Vsh²)/3."""
    third = anisotropy**2 / 3
    return (1 + anisotropy * np.sqrt(1 - 2 * third / 3)) / (1 - third)


@helper
def _quartic(rules: FloatArray, first: int, j: int, x: float) -> float:
    high = rules[first + 2, j] + x * (rules[first + 3, j] + x * rules[first + 4, j])
    return float(rules[first, j] + x * (rules[first + 1, j] + x * high))


@kernel
def _properties(forms: FloatArray, rules: FloatArray) -> FloatArray:
    """From ``forms[model, velocity or ratio or factor, place]`` and ``rules[term, place]``."""
    models, _, places = forms.shape
    found = np.empty((3, models, places))
    for i in range(models):
        for j in range(places):
            vs, ratio = forms[i, 0, j], forms[i, 1, j]
            if rules[11, j]:
                ratio = np.sqrt((2 - 2 * ratio) / (1 - 2 * ratio))
            if rules[10, j]:
                vs /= ratio
            found[0, i, j] = ratio * vs + _quartic(rules, 0, j, vs) * forms[i, 2, j]
            found[1, i, j] = vs = 0.0 if rules[12, j] else vs
            found[2, i, j] = _quartic(rules, 5, j, vs)
    return found


class Points:
    """``[Vp or Vs or density, model, place]`` at fixed places in the units, for a batch of free parameters."""

    def __init__(self, columns: Sequence[dict[str, FloatArray]], free: FloatArray) -> None:
        table = {key: np.concatenate([column[key] for column in columns]) for key in columns[0]}
        self._forms = (np.vstack([table[key] for key in _FORMS]) @ free).T.copy()
        self._rules = np.hstack([table[key] for key in _RULES]).T.copy()

    def __call__(self, values: FloatArray) -> FloatArray:
        forms = (values @ self._forms).reshape(len(values), len(_FORMS), self._rules.shape[1])
        return _properties(forms, self._rules)
