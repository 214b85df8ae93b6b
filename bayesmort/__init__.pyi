# The public names, a line for each. Type checkers and editors read this file, and `__init__.py` loads from it.
from bayesmort._errors import BayesmortError as BayesmortError
from bayesmort._errors import BayesmortWarning as BayesmortWarning
from bayesmort.actuarial.interest import read_curve as read_curve
from bayesmort.api.book import Book as Book
from bayesmort.api.fit import Fit as Fit
from bayesmort.api.fit import load as load
from bayesmort.api.fit_plots import plot_age_profile as plot_age_profile
from bayesmort.api.forecast import Forecast as Forecast
from bayesmort.api.model import Model as Model
from bayesmort.api.model import model as model
from bayesmort.api.saved_book import load_book as load_book
from bayesmort.data import datasets as datasets
from bayesmort.data.panel import MortalityData as MortalityData
from bayesmort.data.reading import read as read
from bayesmort.data.records.reading import read_records as read_records
from bayesmort.demography.kannisto import Kannisto as Kannisto
from bayesmort.evaluation.backtest_result import Backtest as Backtest
from bayesmort.evaluation.backtesting import backtest as backtest
from bayesmort.evaluation.clusters import choose_clusters as choose_clusters
from bayesmort.evaluation.clusters import cluster_series as cluster_series
from bayesmort.evaluation.comparison import compare as compare
from bayesmort.evaluation.many_fits import fit_many as fit_many
from bayesmort.evaluation.stacking import stack as stack
from bayesmort.modelling.families.base import Family as Family
from bayesmort.modelling.processes.supplied import TimeProcess as TimeProcess
from bayesmort.modelling.spec.catalogue import models as models
from bayesmort.modelling.spec.components import register as register
from bayesmort.modelling.terms.base import Term as Term

__version__: str
