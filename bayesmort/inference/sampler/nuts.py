"""nutpie's NUTS on a recorded program."""

import sys
from dataclasses import dataclass
from importlib import machinery, util
from types import ModuleType

import numpy as np
import pyarrow
from tqdm import tqdm

from bayesmort import _threads
from bayesmort.backends.native import kernel
from bayesmort.backends.native.program import Program

_NOTE_MILLISECONDS = 100
# The gradients of a larger posterior would take too much memory to keep.
_MOST_CENTRED = 5000
# In radians of a standard normal's orbit. Left free, the step grows to half a turn, which only flips the draw's sign:
# the centre then looks well mixed while the tails are never reached.
LONGEST_STEP = 1.0
# The posterior is nearly a standard normal, whose orbits this integrator follows without error.
_OPTIONS = {"exact_normal_trajectory": True, "max_step_size": LONGEST_STEP, "maxdepth": 9}
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


@dataclass(frozen=True)
class Settings:
    draws: int
    chains: int
    tune: int
    target_accept: float
    # Iterations for each draw that is kept.
    thin: int = 1

    @property
    def iterations(self) -> int:
        return self.chains * (self.tune + self.draws * self.thin)


@dataclass(frozen=True)
class Chains:
    draws: np.ndarray  # (chain, draw, parameter)
    statistics: dict[str, np.ndarray]  # each (chain, draw)
    centred: bool = False


def _nutpie_core() -> ModuleType:
    """nutpie's compiled module alone. Its package imports ArviZ and Matplotlib, which takes as long as a small fit."""
    name, package = "nutpie._lib", util.find_spec("nutpie")
    if name not in sys.modules:
        spec = package and machinery.PathFinder.find_spec(name, package.submodule_search_locations)
        if not (spec and spec.loader):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        # Under its own name, so that a later `import nutpie` finds it.
        sys.modules[name] = util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


_nutpie = _nutpie_core()


def sample(program: Program, settings: Settings, seed: int, progress: tqdm, **given: float | None) -> Chains:
    """With any of nutpie's options `given`. An interrupt stops the sampler's threads and is raised again."""
    own, options, finished = _nutpie.PyNutsSettings.Diag(seed), _OPTIONS | given, 0
    sizes = {"num_tune": settings.tune, "num_draws": settings.draws * settings.thin, "num_chains": settings.chains}
    own.update(options | sizes | {"target_accept": settings.target_accept})
    own.update({"store_gradient": program.inputs <= _MOST_CENTRED})

    def note(chains: list) -> None:
        nonlocal finished
        finished = sum(chain.finished_draws for chain in chains)

    progress.reset(settings.iterations)
    model, no_bar, store = _model(program), _nutpie.ProgressType.none(), _nutpie.PyStorage.arrow()
    sampler = _nutpie.PySampler.from_pymc(own, _threads.cores(), model, no_bar, note, _NOTE_MILLISECONDS, store)
    try:
        while True:
            try:
                sampler.wait(2 * _NOTE_MILLISECONDS / 1000)
                break
            except TimeoutError:
                progress.update(finished - progress.n)
    except BaseException:
        sampler.abort()
        raise
    progress.update(settings.iterations - progress.n)
    positions, records = sampler.take_results().get_arrow_trace()
    chains = _unpack(positions, records, settings, program.inputs)
    # nutpie also flags a trajectory that ends because it is as long as was asked.
    chains.statistics["reached_max_treedepth"] &= chains.statistics["tree_depth"] >= options["maxdepth"]
    return chains


def _model(program: Program) -> object:
    size, header, (density, keep) = program.inputs, program.header.ctypes.data, kernel.entry_points()
    dim_sizes = {"parameter": size}
    return _nutpie.PyMcModel(
        _nutpie.LogpFunc(density.address, header, program),
        _nutpie.ExpandFunc(size, size, keep.address, header, program),
        _nutpie.PyVariable.new_variables(["white"], ["float64"], [[size]], dim_sizes, {"white": ["parameter"]}),
        size,
        dim_sizes,
        {},
        # Chains start a standard deviation out along every axis. nutpie takes its first scales from the gradient
        # there, so a coordinate near zero would cost hundreds of steps a draw.
        lambda seed: np.random.default_rng(seed).choice([-1.0, 1.0], size),
        None,
    )


def _unpack(positions: list, records: list, settings: Settings, size: int) -> Chains:
    """From a batch of Arrow columns for each chain."""

    def column(batch: pyarrow.RecordBatch, name: str) -> np.ndarray:
        values = pyarrow.array(batch.column(name))
        flat = values.flatten() if hasattr(values, "flatten") else values
        return flat.to_numpy(zero_copy_only=False).reshape(len(values), -1)[settings.tune :]

    draws = np.empty((settings.chains, settings.draws, size))
    for chain in range(settings.chains):
        draws[chain] = column(positions[chain], "white")[settings.thin - 1 :: settings.thin]
        positions[chain] = None
    statistics = {}
    for theirs, ours in _STATISTICS.items():
        every = np.stack([column(batch, theirs) for batch in records]).reshape(settings.chains, settings.draws, -1)
        # Thinning must not hide trouble in the iterations that it skips.
        statistics[ours] = every.any(axis=-1) if every.dtype == bool else every[..., -1]
    # A divergence may mark a hard limit, within which the gradient's mean is not zero.
    if centred := size <= _MOST_CENTRED and not statistics["diverging"].any():
        gradients = [column(batch, "gradient")[settings.thin - 1 :: settings.thin] for batch in records]
        draws += _sampling_offset(gradients)
    return Chains(draws, statistics, centred)


def _sampling_offset(gradients: list[np.ndarray]) -> np.ndarray:
    """What takes most of the Monte Carlo error out of the draws' mean, given each chain's gradients (draw, parameter).

    A log density's gradient has mean zero, and here it is nearly minus the draw, so it is a control variate. All the
    draws move alike, by about that error, which leaves their spread and the chains' differences as they were.
    """
    squares = np.mean([np.einsum("dp,dp->p", own, own) / len(own) for own in gradients], axis=0)
    return np.mean([own.mean(axis=0) for own in gradients], axis=0) / np.maximum(squares, 1)
