"""From a layered earth to predictions. Units: km, km/s, g/cm³, s and s/km."""

from .azimuthal import azimuthal_receiver_functions
from .kernels import sensitivity
from .model import LayeredModel, Tilt
from .quantities import reported_quantities
from .receiver_functions import receiver_function
from .surface_waves import dispersion
from .travel_times import MohoTimes, moho_times

__all__ = [
    "LayeredModel",
    "MohoTimes",
    "Tilt",
    "azimuthal_receiver_functions",
    "dispersion",
    "moho_times",
    "receiver_function",
    "reported_quantities",
    "sensitivity",
]
