from . import losses as losses
from . import metrics as metrics
from . import models as models
from . import plot as plot
from . import tails as tails
from .batching.settings import execution as execution
from .correction.kernel import correct_flows as correct_flows
from .correction.study import correct as correct
from .errors import JaxfdcError as JaxfdcError
from .errors import JaxfdcWarning as JaxfdcWarning
from .fitting.differentiable import fit_params as fit_params
from .fitting.result import Fits as Fits
from .fitting.study import fit as fit
from .io.reader import inspect as inspect
from .io.reader import read as read
from .io.results.tables import read_table as read_table
from .metrics.evaluation import evaluate as evaluate
from .records.collection import Records as Records
from .records.synthetic import synthetic_flows as synthetic_flows
from .regional.kriging import krige as krige
from .regional.study import RegionalModel as RegionalModel
from .regional.study import regionalize as regionalize
from .report.page import write_report as write_report
from .scenarios.moments import kosugi_from_moments as kosugi_from_moments
from .scenarios.moments import kosugi_moments as kosugi_moments
from .scenarios.study import make_scenarios as make_scenarios
from .status import Status as Status
from .study.empirical import curve as curve
from .study.runner import map_files as map_files
from .study.selection import select as select
from .tails.study import fit_tails as fit_tails
from .uncertainty.bootstrap import bootstrap as bootstrap
from .uncertainty.bootstrap_result import Bootstrap as Bootstrap
from .uncertainty.posterior import sample as sample
from .uncertainty.posterior_result import Posterior as Posterior

__version__: str
_IMPORTED_NS: int
