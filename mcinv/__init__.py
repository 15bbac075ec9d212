"""Bayesian joint inversion for the crust beneath a seismic station.

The public API is the names in ``__all__`` here, in ``mcinv.forward`` and in ``mcinv.priors``.
Each is imported on first use, so that ``mcinv --help`` answers at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._coda import autocorrelate_coda
    from ._comparison import Comparison, compare
    from ._grid import CrustalModel, grid_survey
    from ._init import init_station
    from ._inversion import check, invert, log_posterior
    from ._noise import autocorrelate_noise
    from ._priors import PriorView, view_prior
    from ._processed import Processed
    from ._receiver_functions import compute_receiver_functions
    from ._result import Posterior, read_posterior
    from ._stacks import HkResult, hk_stack
    from ._survey import Survey, run_survey
    from ._synthetic import demo, predict, synthesize
    from .data.models import read_model
    from .data.observations import Station
    from .data.station import read_station
    from .errors import InputError
    from .likelihood.term import Fit, Term

__version__ = "0.1.0"

__all__ = [
    "Comparison",
    "CrustalModel",
    "Fit",
    "HkResult",
    "InputError",
    "Posterior",
    "PriorView",
    "Processed",
    "Station",
    "Survey",
    "Term",
    "autocorrelate_coda",
    "autocorrelate_noise",
    "check",
    "compare",
    "compute_receiver_functions",
    "demo",
    "grid_survey",
    "hk_stack",
    "init_station",
    "invert",
    "log_posterior",
    "predict",
    "read_model",
    "read_posterior",
    "read_station",
    "run_survey",
    "synthesize",
    "view_prior",
]

_HOMES = {
    "_init": "init_station",
    "_grid": "CrustalModel grid_survey",
    "_survey": "Survey run_survey",
    "_priors": "PriorView view_prior",
    "_comparison": "Comparison compare",
    "_stacks": "HkResult hk_stack",
    "_processed": "Processed",
    "_noise": "autocorrelate_noise",
    "_coda": "autocorrelate_coda",
    "_receiver_functions": "compute_receiver_functions",
    "_inversion": "check invert log_posterior",
    "_result": "Posterior read_posterior",
    "_synthetic": "demo predict synthesize",
    "data.models": "read_model",
    "data.observations": "Station",
    "data.station": "read_station",
    "errors": "InputError",
    "likelihood.term": "Fit Term",
}


def __getattr__(name: str) -> Any:
    if name in ("forward", "priors"):
        return import_module(f"mcinv.{name}")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"mcinv.{module}"), name)
    raise AttributeError(f"module 'mcinv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "forward", "priors"]
