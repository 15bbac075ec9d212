"""From a parameter vector to a layered earth: units, bounds, constraints and named priors."""

from .catalogue import named_prior, parse_prior, prior_names
from .prior import Prior
from .ranges import PriorError

__all__ = ["Prior", "PriorError", "named_prior", "parse_prior", "prior_names"]
