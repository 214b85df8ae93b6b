"""nutpie's NUTS on a recorded program."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from bayesmort.backends.native import kernel
from bayesmort.backends.native.program import Loaded, Program

if TYPE_CHECKING:
    from nutpie import ChainProgress
    from nutpie.sample import CompiledModel
    from pyarrow import RecordBatch

# In radians of a standard normal's orbit. Left free, the step grows to half a turn, which only flips the draw's sign:
# the centre then looks well mixed while the tails are never reached.
_LONGEST_STEP = 1.0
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
    cores: int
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


class Limits(TypedDict, total=False):
    """On a trajectory: see `sample`."""

    depth: int
    arc: float | None
    longest_step: float


def sample(
    program: Program,
    settings: Settings,
    seed: int,
    on_progress: Callable[[int], object],
    depth: int = 9,
    arc: float | None = None,
    longest_step: float = math.inf,
) -> Chains:
    """Whole chains, or an exception: an interrupt stops the sampler's threads and is raised again.

    A trajectory stops doubling once it spans about an `arc` of a standard normal's orbit, even if it has not turned.
    """
    import nutpie

    finished = [0]

    def note(chains: "list[ChainProgress]") -> None:
        finished[0] = sum(chain.finished_draws for chain in chains)

    sampler = nutpie.sample(
        _as_nutpie_model(program, settings.cores),
        draws=settings.draws * settings.thin,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        seed=seed,
        target_accept=settings.target_accept,
        maxdepth=depth,
        # The posterior is nearly a standard normal, whose orbits this integrator follows without error.
        exact_normal_trajectory=True,
        max_step_size=min(_LONGEST_STEP, longest_step),
        progress_bar=False,
        progress_callback=note,
        return_raw_trace=True,
        blocking=False,
        **({} if arc is None else {"target_integration_time": arc}),
    )
    try:
        while True:
            try:
                trace = sampler.wait(timeout=0.2)
                break
            except TimeoutError:
                on_progress(finished[0])
    except BaseException:
        sampler.cancel()
        raise
    on_progress(settings.iterations)
    positions, records = trace.get_arrow_trace()
    chains = _unpack(positions, records, settings, program.inputs)
    if arc is not None:
        chains.statistics["reached_max_treedepth"] &= chains.statistics["tree_depth"] >= depth
    return chains


def _as_nutpie_model(program: Program, threads: int) -> "CompiledModel":
    from nutpie import _lib
    from nutpie.sample import CompiledModel

    alive = Loaded(program, threads)
    size, header = program.inputs, alive.header
    density, keep = kernel.entry_points()

    class Native(CompiledModel):
        n_dim = size

        def _make_sampler(self, settings: object, init_mean: object, cores: int, *reporting: object) -> object:
            dim_sizes = {"parameter": size}
            model = _lib.PyMcModel(
                _lib.LogpFunc(density.address, header.ctypes.data, alive),
                _lib.ExpandFunc(size, size, keep.address, header.ctypes.data, alive),
                _lib.PyVariable.new_variables(["white"], ["float64"], [[size]], dim_sizes, {"white": ["parameter"]}),
                size,
                dim_sizes,
                {},
                # Chains start a standard deviation out along every axis. nutpie takes its first scales from the
                # gradient there, so a coordinate near zero would cost hundreds of steps a draw.
                lambda seed: np.random.default_rng(seed).choice([-1.0, 1.0], size),
                None,
            )
            return _lib.PySampler.from_pymc(settings, cores, model, *reporting)

    return Native(dims={})


def _unpack(positions: "list[RecordBatch]", records: "list[RecordBatch]", settings: Settings, size: int) -> Chains:
    import pyarrow

    def column(batch: "RecordBatch", name: str) -> np.ndarray:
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
    return Chains(draws, statistics)
