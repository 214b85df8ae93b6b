# The public names, a line for each. Type checkers and editors read this file, and `__init__.py` loads from it.
from ._errors import BayesmortError as BayesmortError
from ._errors import BayesmortWarning as BayesmortWarning
from .actuarial.interest import read_curve as read_curve
from .actuarial.population import dependency_ratios as dependency_ratios
from .api.book import Book as Book
from .api.fit import Fit as Fit
from .api.fit import load as load
from .api.fit_plots import plot_age_profile as plot_age_profile
from .api.forecast import Forecast as Forecast
from .api.model import Model as Model
from .api.model import model as model
from .api.population import plot_pyramid as plot_pyramid
from .api.saved_book import load_book as load_book
from .api.summary import plot_caterpillar as plot_caterpillar
from .api.summary import plot_map as plot_map
from .api.summary import summary as summary
from .data import datasets as datasets
from .data.panel import MortalityData as MortalityData
from .data.reading import read as read
from .data.records.reading import read_records as read_records
from .demography.kannisto import Kannisto as Kannisto
from .demography.measures import decompose as decompose
from .evaluation.backtest_result import Backtest as Backtest
from .evaluation.backtesting import backtest as backtest
from .evaluation.clusters import choose_clusters as choose_clusters
from .evaluation.clusters import cluster_series as cluster_series
from .evaluation.comparison import compare as compare
from .evaluation.many_fits import fit_many as fit_many
from .evaluation.stacking import stack as stack
from .modelling.families.base import Family as Family
from .modelling.processes.supplied import TimeProcess as TimeProcess
from .modelling.spec.catalogue import models as models
from .modelling.spec.components import register as register
from .modelling.terms.base import Term as Term

__version__: str
