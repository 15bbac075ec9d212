"""The forward operator of a receiver function: from layered models to a stack's own samples."""

from typing import NamedTuple

import numpy as np

from mcinv.data.observations import Waveform
from mcinv.forward.model import FloatArray, LayeredModel, layer_at
from mcinv.forward.plane_wave import rays, spectral_ratio
from mcinv.forward.receiver_functions import BODY_WAVE_DENSITY, Quality, ReceiverFunctions
from mcinv.reduction.s_waves import own_times

from .noise import Noise

_UNDER_MOHO = 12.0  # km of mantle that a synthetic always includes


def half_spaces(models: LayeredModel, depth: float = 0.0) -> np.ndarray:
    """The layers that end the crust and the mantle just under it, or reach ``depth`` if that is deeper."""
    return layer_at(models.thickness, np.array([depth]), models.moho_index, _UNDER_MOHO)


class Setting(NamedTuple):
    """The sensor's depth in km, whether the earth is round, and whether the trace reaches the Moho's phases."""

    sensor_depth: float = 0.0
    spherical: bool = False
    has_moho: bool = True


class Operator:
    """Treats a synthetic as the stack was treated: its rays, its moveout, its gain and its filter.

    ``times`` are ``[stretch, time]``, and the earth counts down to ``depth`` km. The results are the
    synthetic s and t·s′, as ``[stretch, which, time, model]``. With no ``noise`` they are s alone.
    """

    def __init__(
        self,
        stack: Waveform,
        times: FloatArray,
        depth: float,
        noise: Noise | None,
        setting: Setting,
        quality: Quality,
    ) -> None:
        self._phase, self._depth, shape = stack.phase, depth, times.shape
        self._setting = setting
        # Rows of slowness, incidence and weight.
        bundle = np.array([[stack.slowness, 0, 1]]) if stack.rays is None else stack.rays
        self._rays = [rays(p, angle, stack.phase) for p, angle, _ in bundle]
        # Evanescent P overflows in single precision.
        self._dtype = np.float32 if (quality, stack.phase) == ("surrogate", "P") else np.float64
        times = times * stack.stretch
        if stack.phase == "S":
            times = np.array([own_times(times, p, stack.slowness) for p in bundle[:, 0]])
        made = ReceiverFunctions(times, stack.gauss, quality, stack.phase, stack.pulse)
        both = [made.synthesis, made.slopes * times.ravel()] if noise else [made.synthesis]
        parts = np.stack([matrix.reshape(-1, len(bundle), *shape) for matrix in both], 3)
        parts = np.concatenate([stack.gain * w * parts[:, i] for i, w in enumerate(bundle[:, 2])])
        self._grid, self._plain = made.grid, np.moveaxis(parts, 0, -1)
        parts = noise.whiten(parts) if noise else parts
        self._whitened = np.moveaxis(parts, 0, -1).astype(self._dtype, "C")

    def __call__(self, models: LayeredModel, whitened: bool = True) -> FloatArray:
        models, depth = models.batch, np.array([self._depth])
        bases = (
            half_spaces(models, self._depth)
            if self._setting.has_moho
            else layer_at(models.thickness, depth, models.basement, 1.0)
        )
        # P's conversions are too shallow to need it.
        if self._setting.spherical and self._phase == "S":
            models = models.flattened(BODY_WAVE_DENSITY)
        each = [
            spectral_ratio(
                models, ray, self._grid, self._phase, bases, self._dtype, self._setting.sensor_depth
            )
            for ray in self._rays
        ]
        spectra = each[0] if len(each) == 1 else np.concatenate(each)
        matrix: np.ndarray = self._whitened if whitened else self._plain
        return (matrix.reshape(-1, len(spectra)) @ spectra).reshape(*matrix.shape[:3], -1)
