"""Running independent jobs here or on a Dask cluster, so that one failure does not sink the rest."""

import asyncio
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from bayesmort import _progress
from bayesmort._errors import BayesmortError, BayesmortWarning, warn
from bayesmort.evaluation.store import Outcome, Store, key_of
from bayesmort.modelling.parameters.variables import ScaleMode

if TYPE_CHECKING:
    from distributed import Client

# Warning filters, BLAS limits and Dask's settings belong to the whole process, so its jobs take turns.
_ONE_AT_A_TIME = threading.RLock()
_MOST_LISTED = 5
_SECONDS_FOR_A_NEW_WORKER = 120


@dataclass(frozen=True)
class Job:
    """`work(cores, start)` makes a result that `key` alone decides, and its mode. `cores` is None for all."""

    label: str
    key: str
    work: Callable[[int | None, ScaleMode | None], tuple[Any, ScaleMode | None]]
    # Jobs that name the same one start at the mode of the first of them: no chain, so the rest can run at once.
    family: str | None = None
    start: ScaleMode | None = None


def run[Key](
    jobs: Mapping[Key, Job], client: "Client | None", store: Store | None, progressbar: bool, warnings_at: str
) -> dict[Key, Outcome]:
    """Each job's outcome. This process keeps each result as it comes, so workers need no shared disk."""
    if client is not None and not (hasattr(client, "submit") and hasattr(client, "scheduler_info")):
        raise BayesmortError(
            f"client must be a dask.distributed Client, not {client!r}. Make one with Client(address) after "
            "pip install 'bayesmort[distributed]', or leave it out to run here."
        )
    if client is not None and client.status == "closed":
        raise BayesmortError("The Dask client is closed. Make a new one, or leave client out to run here.")
    outcomes: dict[str, Outcome] = {}
    firsts = {job.family: job.key for job in reversed(list(jobs.values())) if job.family is not None}
    leading = [job for job in jobs.values() if job.family is None or job.key == firsts[job.family]]

    def started(job: Job) -> Job:
        """The start changes the draws, so it is part of the key."""
        start = None if job.family is None or job in leading else outcomes[firsts[job.family]].mode
        return replace(job, key=key_of(job=job.key, start=start), start=start) if start else job

    with _progress.bar("Fitting", "fit", progressbar, total=len({job.key for job in jobs.values()})) as bar:
        for batch in (leading, jobs.values()):
            waiting = {job.key: job for job in map(started, batch) if job.key not in outcomes}
            outcomes |= {key: kept for key in waiting if store and (kept := store.fetch(key))}
            bar.update(len(outcomes) - bar.n)
            new = [job for key, job in waiting.items() if key not in outcomes]
            here = ((job, _attempt(job, None)) for job in new)
            with closing(here if client is None else _on_cluster(new, client)) as finishing:
                for job, outcome in finishing:
                    outcomes[job.key] = outcome
                    if store and outcome.error is None:
                        store.keep(job.key, job.label, outcome)
                    failed = sum(done.error is not None for done in outcomes.values())
                    bar.set_postfix_str(job.label + (f"; {failed} failed" if failed else ""), refresh=False)
                    bar.update()
    done = {name: outcomes[started(job).key] for name, job in jobs.items()}
    _report([(job, done[name]) for name, job in jobs.items()], warnings_at)
    return done


def _report(jobs: Sequence[tuple[Job, Outcome]], warnings_at: str) -> None:
    """One warning for the failures and one for the fits that warned; an error if nothing succeeded."""
    failures = [f"{job.label}: {outcome.error}" for job, outcome in jobs if outcome.error]
    warned = [f"{job.label}: {_unlabelled(job, outcome.warnings)}" for job, outcome in jobs if outcome.warnings]
    if len(failures) == len(jobs):
        raise BayesmortError(f"Every fit failed.{_listed(failures)}")
    if failures:
        warn(f"{len(failures)} of {len(jobs)} fits failed and are left out; see .failures.{_listed(failures)}")
    if warned:
        warn(f"{len(warned)} of {len(jobs)} fits gave warnings; see {warnings_at}.{_listed(warned)}")


def _unlabelled(job: Job, texts: Sequence[str]) -> str:
    """A fit's warnings begin with its model's name, which its label mostly begins with too."""
    return " ".join(text.removeprefix(f"{job.label.partition(' ')[0]}: ") for text in texts)


def _listed(lines: list[str]) -> str:
    more = [f"and {len(lines) - _MOST_LISTED} more"] if len(lines) > _MOST_LISTED else []
    return "".join(f"\n- {line}" for line in lines[:_MOST_LISTED] + more)


def _on_cluster(jobs: Sequence[Job], client: "Client") -> Generator[tuple[Job, Outcome]]:
    from distributed import KilledWorker, as_completed

    if jobs and not client.nthreads():
        warn("The Dask cluster has no workers yet. The fits wait until one joins.")
    call, blamed = uuid.uuid4().hex[:8], []
    pending = {client.submit(_attempt_on_worker, job, key=f"bayesmort-{job.key}{call}"): job for job in jobs}
    try:
        for future in as_completed(list(pending), loop=client.loop):
            job = pending.pop(future)
            try:
                yield job, future.result()
            except KilledWorker:
                # Dask blames every job that a worker held when it died.
                blamed.append(job)
            except (Exception, CancelledError) as error:
                yield job, Outcome(error=f"The cluster did not finish it ({type(error).__name__}: {error}).")
            future.release()
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))
    for job in blamed:
        yield job, _alone(job, client)


def _alone(job: Job, client: "Client") -> Outcome:
    """Try a job by itself, on one worker and unknown to the scheduler, so that it can end no more than that one."""
    from distributed import get_worker

    try:
        worker = client.submit(lambda: get_worker().address, pure=False).result(_SECONDS_FOR_A_NEW_WORKER)
    except (Exception, CancelledError):
        return Outcome(error="Workers died while they held this and other jobs, and none came to try it alone.")
    try:
        # In a thread, so that the worker goes on answering the scheduler.
        return client.run(asyncio.to_thread, _attempt, job, 1, workers=[worker])[worker]
    except OSError:
        return Outcome(error="Every worker that tried it died, also with no other fit, perhaps for lack of memory.")


def _attempt_on_worker(job: Job) -> Outcome:
    from distributed import get_worker

    return _attempt(job, get_worker().state.nthreads)


def _attempt(job: Job, cores: int | None) -> Outcome:
    import dask
    from threadpoolctl import threadpool_limits

    outcome = Outcome()
    with (
        _ONE_AT_A_TIME,
        # The number of BLAS threads changes the last bits of sums, and with them the draws.
        threadpool_limits(1, "blas"),
        # Lazy rates would otherwise go to the cluster, and wait there for the worker that is waiting for them.
        dask.config.set(scheduler="threads" if cores is None else "synchronous"),
        warnings.catch_warnings(record=True, action="always", category=BayesmortWarning) as caught,
    ):
        start = time.perf_counter()
        try:
            outcome.value, outcome.mode = job.work(cores, job.start)
        except BayesmortError as error:
            outcome.error = str(error)
        except Exception as error:
            outcome.error = f"{type(error).__name__}: {error}"
        outcome.seconds = time.perf_counter() - start
    outcome.warnings = list(dict.fromkeys(str(one.message) for one in caught if one.category is BayesmortWarning))
    for other in caught:
        if other.category is not BayesmortWarning:
            warnings.showwarning(other.message, other.category, other.filename, other.lineno)
    return outcome
