# The public names, a line for each. Type checkers and editors read this file, and `__init__.py` loads from it.
from bayesmort._errors import BayesmortError as BayesmortError
from bayesmort._errors import BayesmortWarning as BayesmortWarning
from bayesmort.actuarial.interest import read_curve as read_curve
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
from bayesmort.families.base import Family as Family
from bayesmort.modelling.model import Model as Model
from bayesmort.modelling.model import model as model
from bayesmort.processes.supplied import TimeProcess as TimeProcess
from bayesmort.results.book import Book as Book
from bayesmort.results.fit import Fit as Fit
from bayesmort.results.fit import load as load
from bayesmort.results.fit_plots import plot_age_profile as plot_age_profile
from bayesmort.results.forecast import Forecast as Forecast
from bayesmort.results.saved_book import load_book as load_book
from bayesmort.spec.catalogue import models as models
from bayesmort.spec.components import register as register

__version__: str
