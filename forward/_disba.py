"""Dispersion through disba: the reference, and the fallback for a root that the kernel cannot verify."""

import numpy as np

from .model import FloatArray, LayeredModel

# disba searches upward in steps of phase velocity and misses two roots that share a step.
_SEARCH_STEP = 0.001  # km/s
# Its roots are good to 1e-6 of c, which this relative step in period turns into 4e-4 km/s.
_GROUP_STEP = 0.005


def _solve(
    model: LayeredModel, loss: FloatArray, periods: FloatArray, wave: str, mode: int, ratio: bool
) -> FloatArray:
    """Phase velocity, or H/V if ``ratio``, with NaN where the mode does not exist."""
    import disba  # slow to import, and most runs never need it

    values = np.full(periods.size, np.nan)
    present = np.append(model.thickness[:-1] > 0, True)
    # disba knows no Q, so an attenuating model is a different elastic one at each period.
    for indices in np.arange(periods.size).reshape((-1, 1) if loss.any() else (1, -1)):
        softening = 1 - np.log(periods[indices[0]]) / np.pi * loss
        columns = model.thickness, model.vp * softening[0], model.vs * softening[1], model.density
        layers = [column[present] for column in columns]
        try:
            if ratio:
                curve = disba.Ellipticity(*layers, dc=_SEARCH_STEP)(periods[indices], mode)
                found = np.abs(curve.ellipticity)
            else:
                curve = disba.PhaseDispersion(*layers, dc=_SEARCH_STEP)(
                    periods[indices], mode, wave
                )
                # Above the half-space's Vs disba still finds roots, but they are not modes.
                found = np.where(curve.velocity < layers[2][-1], curve.velocity, np.nan)
        except disba.DispersionError:
            if indices.size > 1:  # one period without a root must not cost the others theirs
                values[indices] = [
                    _solve(model, loss, periods[[i]], wave, mode, ratio)[0] for i in indices
                ]
            continue
        values[np.searchsorted(periods, curve.period)] = found
    return values


def disba_curve(
    model: LayeredModel, loss: FloatArray, periods: FloatArray, wave: str, kind: str, mode: int
) -> FloatArray:
    """One flat model's curve at strictly ascending periods."""
    if kind != "group":
        return _solve(model, loss, periods, wave, mode, kind == "ellipticity")
    higher, lower = 1 + _GROUP_STEP, 1 - _GROUP_STEP
    fast, slow = (_solve(model, loss, periods / f, wave, mode, False) for f in (higher, lower))
    return (higher - lower) / (higher / fast - lower / slow)
