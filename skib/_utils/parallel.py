"""Run jobs through joblib, and start workers only for work that repays them.

A new process needs a few seconds to import scikit-learn, which is longer than most
fits take. Nobody can tell beforehand how slow an estimator is. So the caller begins on
the jobs itself, while a thread watches the clock. Once the jobs have shown themselves
slow enough, that thread hands all those that are still waiting to joblib.
"""

import math
import multiprocessing
import os
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import cache_from_source
from typing import Any, TypeAlias, TypeVar

import joblib
import sklearn

Result = TypeVar("Result")
Job: TypeAlias = Callable[[], Result]

# The seconds that joblib needs to start threads, and to reach running processes.
_THREADS, _RUNNING_PROCESSES = 0.01, 0.05
# A new process repeats the imports, so it needs about the time that this one has used
# by now. That may include other work, and is capped. Without bytecode, as in many
# containers, imports take three times as long.
_HAS_BYTECODE = os.path.exists(cache_from_source(sklearn.__file__))
_NEW_PROCESSES = min(1.5 * time.thread_time(), 3 if _HAS_BYTECODE else 9)
# Workers are started in any case once that costs less than this share of the work.
_NEGLIGIBLE_SHARE = 0.1
# A look at the clock takes a core from the jobs for a moment. So between two looks
# passes this share of the workers' cost, and at least this many seconds.
_PAUSE_SHARE, _LEAST_PAUSE = 0.04, 0.01
# The seconds between a worker's looks at its parent.
_PARENT_PAUSE = 0.2


@dataclass
class _Processes:
    """What earlier runs have left behind. joblib keeps workers for five minutes."""

    ids: set[int] = field(default_factory=set)
    # The work that was done without them since they were last used.
    seconds_without: float = 0.0

    def are_running(self) -> bool:
        return any(child.pid in self.ids for child in multiprocessing.active_children())


_PROCESSES = _Processes()


def run_jobs(
    jobs: Iterable[Job[Result]],
    n_jobs: int | None,
    *,
    threads: bool = False,
    repeats: int = 1,
) -> Generator[Result, None, None]:
    """Yield the result of each job, in order. A job is a call without arguments.

    `threads` is for jobs that share memory and free the GIL. Other jobs must pickle,
    as a `functools.partial` does. `repeats` is the least number of such runs that the
    caller is about to make, as they all share the cost of starting processes.
    """
    n_workers = joblib.effective_n_jobs(n_jobs)
    if n_workers == 1:
        return (job() for job in jobs)
    jobs = list(jobs)
    if len(jobs) < 2:
        return (job() for job in jobs)
    with joblib.parallel_config() as config:
        backend = config["backend"]
    if threads:
        pool = _Pool(n_workers, prefer="threads", require="sharedmem")
        return _begin_alone(jobs, pool, _THREADS)
    is_named = isinstance(backend, joblib.ParallelBackendBase)
    prefers_threads = config["prefer"] == "threads" and not is_named
    is_loky = not is_named or type(backend).__name__ == "LokyBackend"
    if not is_loky or prefers_threads or config["require"] == "sharedmem":
        # The user has chosen a backend, such as a cluster, so it gets every job.
        return _Pool(n_workers).start(jobs)
    return _run_in_processes(jobs, n_workers, backend, repeats)


def _run_in_processes(
    jobs: list[Job[Result]], n_workers: int, backend: object, repeats: int
) -> Generator[Result, None, None]:
    """Run jobs with joblib's default backend, if they are worth its processes."""
    options: dict[str, Any] = {}
    # An initializer that the user gave to `parallel_config` must not be replaced.
    if "initializer" not in getattr(backend, "backend_kwargs", ()):
        options = {"initializer": _end_with_parent, "initargs": (os.getpid(),)}
    pool, began = _Pool(n_workers, **options), time.perf_counter()
    cost = _NEW_PROCESSES / repeats
    # Many short runs, as in a search, repay the processes together.
    has_waited = _NEGLIGIBLE_SHARE * _PROCESSES.seconds_without > _NEW_PROCESSES
    if has_waited or _PROCESSES.are_running():
        cost = _RUNNING_PROCESSES
    yield from _begin_alone(jobs, pool, cost)
    if pool.worker_ids:
        _PROCESSES.ids |= pool.worker_ids
        _PROCESSES.seconds_without = 0.0
    else:
        _PROCESSES.seconds_without += time.perf_counter() - began


class _Pool:
    """joblib's workers, with the settings of the thread that made this object."""

    def __init__(self, n_workers: int, **options: Any) -> None:
        self.n_workers = n_workers
        self.worker_ids: set[int] = set()
        self._outcomes: Iterable[tuple[int, Any]] = ()
        self._settings = os.getpid(), sklearn.get_config(), list(warnings.filters)
        try:
            self._run = joblib.Parallel(n_workers, return_as="generator", **options)
        except ValueError:
            # This backend cannot yield results one at a time.
            self._run = joblib.Parallel(n_workers, **options)

    def start(self, jobs: Iterable[Job[Result]]) -> Generator[Result, None, None]:
        """Send the jobs off, and return what yields their results."""
        calls = (joblib.delayed(_work)(job, *self._settings) for job in jobs)
        self._outcomes = self._run(calls)
        return self._results()

    def stop(self) -> None:
        """Cancel what is left. Merely dropping joblib's generator would warn."""
        if isinstance(self._outcomes, Generator):
            with suppress(CancelledError):
                self._outcomes.throw(CancelledError())

    def _results(self) -> Generator[Any, None, None]:
        try:
            for worker_id, result in self._outcomes:
                self.worker_ids.add(worker_id)
                yield result
        finally:
            self.stop()


def _begin_alone(
    jobs: list[Job[Result]], pool: _Pool, cost: float
) -> Generator[Result, None, None]:
    """Run jobs in this thread, until the rest are worth `cost` seconds to hand over."""
    # Jobs leave on the left to run here, and on the right to go to the pool.
    waiting, has_ended = deque(jobs), threading.Event()
    began, cpu_began = time.perf_counter(), time.process_time()

    def hand_over() -> Iterable[Result]:
        while not has_ended.wait(max(_PAUSE_SHARE * cost, _LEAST_PAUSE)):
            seconds = time.perf_counter() - began
            busy_cores = (time.process_time() - cpu_began) / seconds
            if _repays(cost, seconds, busy_cores, len(jobs), len(waiting), pool):
                rest = list(_drain(waiting.pop))[::-1]
                return pool.start(rest) if rest else ()
        return ()

    with ThreadPoolExecutor(1) as clock:
        handed_over = clock.submit(hand_over)
        try:
            for job in _drain(waiting.popleft):
                # As in a worker, a job's own parallel loops get threads. joblib has
                # only one set of processes, which two threads cannot use at once.
                with joblib.parallel_config(backend="threading"):
                    result = job()
                yield result
            has_ended.set()
            yield from handed_over.result()
        finally:
            has_ended.set()
            clock.shutdown()
            pool.stop()


def _drain(take: Callable[[], Job[Result]]) -> Iterator[Job[Result]]:
    """Take jobs from one end of a deque until it is empty."""
    with suppress(IndexError):
        while True:
            yield take()


def _repays(
    cost: float,
    seconds: float,
    busy_cores: float,
    n_in_all: int,
    n_waiting: int,
    pool: _Pool,
) -> bool:
    """Tell whether workers would save their cost, given the jobs begun in `seconds`."""
    # The job that is running has not ended, so this errs on the short side.
    per_job = seconds / max(n_in_all - n_waiting, 1)
    if cost <= _NEGLIGIBLE_SHARE * per_job * n_in_all:
        return True
    # Workers take the jobs in rounds. They gain nothing on jobs that fill all cores.
    rounds = math.ceil(n_waiting / pool.n_workers)
    rounds_of_cores = n_waiting * busy_cores / joblib.cpu_count()
    return cost <= per_job * (n_waiting - max(rounds, rounds_of_cores))


def _work(
    job: Job[Result], caller_id: int, config: dict[str, Any], filters: list[Any]
) -> tuple[int, Result]:
    """Run a job with the caller's settings. Also return this process's id."""
    with sklearn.config_context(**config):
        # Threads share their warning filters, and cannot change them safely.
        if os.getpid() == caller_id:
            return caller_id, job()
        with warnings.catch_warnings():
            warnings.filters[:] = filters  # type: ignore[index]
            return os.getpid(), job()


def _end_with_parent(parent_id: int) -> None:
    """Make a new worker end once its parent has, even if that was killed."""

    def watch() -> None:
        # An orphan gets a new parent, except on Windows.
        while os.getppid() == parent_id:
            time.sleep(_PARENT_PAUSE)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
