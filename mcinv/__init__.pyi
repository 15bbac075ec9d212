from . import forward as forward, priors as priors
from .api.array import process_array as process_array
from .api.coda import autocorrelate_coda as autocorrelate_coda
from .api.comparison import Comparison as Comparison, compare as compare
from .api.contributions import Contributions as Contributions
from .api.fetch import Fetched as Fetched, fetch as fetch
from .api.grid import CrustalModel as CrustalModel, grid_survey as grid_survey
from .api.init import init_station as init_station
from .api.inversion import check as check, invert as invert, log_posterior as log_posterior
from .api.noise import autocorrelate_noise as autocorrelate_noise
from .api.posterior import Posterior as Posterior, read_posterior as read_posterior
from .api.prediction import predict as predict
from .api.priors import PriorView as PriorView, view_prior as view_prior
from .api.processed import Processed as Processed
from .api.receiver_functions import compute_receiver_functions as compute_receiver_functions
from .api.stacks import HkResult as HkResult, hk_stack as hk_stack
from .api.survey import (
    Survey as Survey,
    check_survey as check_survey,
    hk_survey as hk_survey,
    run_survey as run_survey,
)
from .api.synthetic import demo as demo, synthesize as synthesize
from .data.error_model import ErrorModel as ErrorModel
from .data.observations import (
    Autocorrelations as Autocorrelations,
    Constraint as Constraint,
    DispersionCurve as DispersionCurve,
    EventReceiverFunctions as EventReceiverFunctions,
    Waveform as Waveform,
)
from .data.station import Station as Station
from .errors import Flag as Flag, InputError as InputError
from .formats.earth.models import read_model as read_model
from .formats.stations.reader import read_station as read_station
from .likelihood.term import Fit as Fit, Term as Term

__version__: str
