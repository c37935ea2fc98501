"""Has a job's runs made: in this process, in a pool of its own, or by the user's executor."""

import functools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any, Self

from habm.experiments.designs import require_count
from habm.experiments.jobs import Job, Outcome, Task
from habm.formalism.errors import warn

_BATCH_SECONDS = 0.1  # sending a batch takes about a millisecond in a pool, and ten with Dask
_MOST_BATCH_RUNS = 200
_WORTH_A_POOL = {"fork": 0.5, "spawn": 4.0}  # seconds of work left; importing habm takes one
_LONGEST_TRIAL = 1.0  # seconds, after which a run is given up here and begun again in the pool
_DIED = "The worker process died during this run. It may have run out of memory."
_UNPACKING = threading.Lock()

Batch = list[Task]


class Parcel:
    """A job on its way. Threads share the job itself, and a process unpacks it once."""

    def __init__(self, job: Job | None, packed: bytes | None = None, sender: str = "") -> None:
        self.job, self.packed, self.sender = job, packed, sender or _versions()

    def pack(self) -> bytes:
        if self.packed is None:
            from habm.experiments.packing import pack

            try:
                self.packed = pack(self.job)
            except Exception as error:
                raise TypeError(
                    f"The model or a measure cannot be sent to another process: {error}. Open "
                    "files, connections and locks inside the function that uses them."
                ) from error
        return self.packed

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (None, self.pack(), self.sender)


class Errand:
    """One object, because Dask would search lists and tuples for its own keys."""

    def __init__(self, parcel: Parcel, batch: Batch) -> None:
        self.parcel, self.batch = parcel, batch


def run_errand(errand: Errand) -> tuple[list[Outcome], float]:
    """What a worker does. It also gives the seconds that the runs took."""
    if errand.parcel.sender != _versions():
        raise ImportError(
            f"A worker has {_versions()}, but the experiment has {errand.parcel.sender}. Install "
            "the same on every machine."
        )
    with _UNPACKING:
        job = errand.parcel.job or _unpack(errand.parcel.pack())
    began = time.perf_counter()
    outcomes = [outcome for task in errand.batch for outcome in job.perform(task)]
    return outcomes, time.perf_counter() - began


def _versions() -> str:
    """Functions travel as bytecode, and models as habm's own objects."""
    return "habm {} on Python {}.{}".format(sys.modules["habm"].__version__, *sys.version_info)


@functools.lru_cache(maxsize=4)
def _unpack(packed: bytes) -> Job:
    job: Job = pickle.loads(packed)
    return job


class _TooLong(BaseException):
    """Ends a trial run. No `Exception`, so that it is not taken for a failure of the run."""


class _Backlog:
    """The runs that nobody has been given yet."""

    def __init__(self, tasks: Iterable[Task], runs: int) -> None:
        self.tasks, self.runs = iter(tasks), runs
        self.front: deque[tuple[Task, int]] = deque()  # each with how much of it has been taken

    def take(self, runs: int) -> Batch:
        batch = []
        runs = min(runs, self.runs)
        self.runs -= runs
        while runs:
            task, taken = self.front.popleft() if self.front else (next(self.tasks), 0)
            part = task.replications[taken : taken + runs]
            batch.append(task._replace(replications=part))
            runs -= len(part)
            if taken + len(part) < len(task.replications):
                self.front.appendleft((task, taken + len(part)))
        return batch

    def put_back(self, batch: Batch) -> None:
        self.front.extendleft((task, 0) for task in reversed(batch))
        self.runs += sum(len(task.replications) for task in batch)


class Crew:
    """Use it in a ``with`` block, which ends whatever processes it started."""

    def __init__(self, job: Job, executor: Any, workers: int | None) -> None:
        if executor is not None and workers is not None:
            raise ValueError("Give executor= or workers=, not both.")
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise TypeError(
                f"executor= takes a concurrent.futures executor or a Dask Client, not "
                f"{executor!r}. For a number of local processes, write workers=."
            )
        self.job, self.parcel = job, Parcel(job)
        self.client = executor if hasattr(executor, "get_executor") else None
        self.executor: Any = self.client.get_executor(pure=False) if self.client else executor
        self.pool: ProcessPoolExecutor | None = None
        self.size = _cores() if workers is None else require_count("workers", workers)
        self.is_eager = workers is not None
        self.method = _start_method()
        self.runs, self.seconds = 0, 0.0  # made so far, and how long they took
        self.pending: dict[Future[Any], Batch] = {}
        if self.client or isinstance(executor, ProcessPoolExecutor):
            self.parcel.pack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for future in self.pending:
            future.cancel()
        self._end_pool()

    def take_on(self, job: Job) -> None:
        """Go on with another job, whose runs take about as long."""
        if job is not self.job:
            self.job, self.parcel = job, Parcel(job)

    def perform(self, tasks: Iterable[Task], runs: int) -> Iterator[list[Outcome]]:
        """The outcomes, as they come. While none does, an empty list now and then."""
        backlog = _Backlog(tasks, runs)
        while backlog.runs:
            if self.executor is None and not self._is_pool_worth_it(backlog.runs):
                yield self._perform_here(backlog)
                continue
            if self.executor is None:
                self._start_pool()
            suspects: Batch = []
            yield from self._share_out(backlog, suspects, is_careful=False)
            singly = _Backlog(suspects, sum(len(task.replications) for task in suspects))
            while singly.runs and self.executor:  # with nothing else under way, the cause shows
                killers: Batch = []
                yield from self._share_out(singly, killers, is_careful=True)
                yield [
                    Outcome(t.scenario, t.replications[0], {}, {}, _DIED, False) for t in killers
                ]
            backlog.put_back(singly.take(singly.runs))

    def _is_pool_worth_it(self, runs: int) -> bool:
        if self.size == 1:
            return False
        # Time already spent counts, since a search asks for its runs a few at a time.
        is_timed = self.runs > 2 or self.seconds > _WORTH_A_POOL["fork"]
        work = self.seconds / max(self.runs, 1) * runs + self.seconds
        is_slow = is_timed and runs > 1 and work > _WORTH_A_POOL[self.method]
        if not self.is_eager and not is_slow:
            return False
        try:
            self.parcel.pack()
        except TypeError as error:
            if self.is_eager:
                raise
            warn(f"{error} Until then, the runs are made one at a time.")
            self.size = 1
        return self.size > 1

    def _perform_here(self, backlog: _Backlog) -> list[Outcome]:
        (task,) = backlog.take(1)
        began = time.perf_counter()

        def watch(_: float) -> None:
            if time.perf_counter() - began > _LONGEST_TRIAL:
                raise _TooLong

        try:
            outcomes = self.job.perform(task, watch if self.size > 1 and backlog.runs else None)
        except _TooLong:
            backlog.put_back([task])
            self.seconds += _WORTH_A_POOL[self.method]
            return []
        self.runs, self.seconds = self.runs + 1, self.seconds + time.perf_counter() - began
        return outcomes

    def _share_out(self, backlog: _Backlog, lost: Batch, is_careful: bool) -> Iterator[Any]:
        """Until the backlog is done or a worker dies. What was under way then is in ``lost``."""
        is_broken = False
        while self.pending or (backlog.runs and not is_broken):
            workers = self._workers()
            while backlog.runs and not is_broken and len(self.pending) < 2 * workers:
                if is_careful and self.pending:
                    break
                batch = backlog.take(1 if is_careful else self._batch_size(backlog.runs, workers))
                try:
                    self.pending[self._submit(batch)] = batch
                except BrokenExecutor:
                    backlog.put_back(batch)
                    is_broken = True
            done = wait(self.pending, timeout=0.5, return_when=FIRST_COMPLETED).done
            failure, outcomes = None, []
            for future in done:
                batch = self.pending.pop(future)
                if (error := future.exception()) is None:
                    made, seconds = future.result()
                    self.runs, self.seconds = self.runs + len(made), self.seconds + seconds
                    outcomes += made
                elif isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
                    lost += batch
                    is_broken = True
                else:
                    failure = error
                    backlog.put_back(batch)
            yield outcomes
            if failure and self.pool and not self.is_eager:  # nobody asked for the pool
                warn(f"The runs are made one at a time, since a worker failed with {failure!r}.")
                for batch in self.pending.values():
                    backlog.put_back(batch)
                self._end_pool()
                self.size = 1
                return
            if failure:
                raise failure
        if is_broken and not self.client:  # Dask replaces its own workers
            if self.pool is None:
                warn("A worker of the executor died, so local processes make the remaining runs.")
            self._end_pool()
            self._start_pool()
            with _without_main(self.method == "spawn"):
                trial = self.executor.submit(int)
            trial.result()  # if no worker can even start, no run is to blame

    def _workers(self) -> int:
        if self.client:
            if self.client.status in ("closing", "closed"):
                raise ConnectionError("The Dask client has lost its scheduler, or been closed.")
            return max(1, sum(self.client.nthreads().values()))
        if self.pool:
            return self.size
        return int(getattr(self.executor, "_max_workers", None) or 4 * self.size)

    def _batch_size(self, runs: int, workers: int) -> int:
        """Batches grow as the time of a run becomes known, and shrink towards the end."""
        by_time = _BATCH_SECONDS * self.runs / self.seconds if self.seconds else 1
        return max(1, min(int(by_time), self.runs, _MOST_BATCH_RUNS, runs // (2 * workers)))

    def _submit(self, batch: Batch) -> Future[Any]:
        with _without_main(self.pool is not None and self.method == "spawn"):
            future: Future[Any] = self.executor.submit(run_errand, Errand(self.parcel, batch))
        return future

    def _start_pool(self) -> None:
        context = multiprocessing.get_context(self.method)
        self.executor = self.pool = ProcessPoolExecutor(self.size, context, _begin_work)

    def _end_pool(self) -> None:
        if self.pool:
            for process in list((self.pool._processes or {}).values()) if self.pending else ():
                process.kill()
            self.pool.shutdown(cancel_futures=True)
            self.pool = self.executor = None
            self.pending.clear()


def _cores() -> int:
    """Those that this process may use. A worker of some other pool keeps to its own."""
    if multiprocessing.parent_process():
        return 1
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    with suppress(OSError, ValueError), open("/sys/fs/cgroup/cpu.max") as container:
        quota, period = map(int, container.read().split())
        cores = min(cores, max(1, round(quota / period)))
    return min(cores, 61) if sys.platform == "win32" else cores  # the most that Windows waits for


def _start_method() -> str:
    """Forking is at once, but safe only on Linux and without other threads."""
    is_allowed = multiprocessing.get_start_method(allow_none=True) in (None, "fork")
    is_safe = sys.platform == "linux" and threading.active_count() == 1
    return "fork" if is_allowed and is_safe else "spawn"


@contextmanager
def _without_main(is_wanted: bool) -> Iterator[None]:
    """A process spawned meanwhile does not execute the user's script, which so needs no guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__") if is_wanted else main
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _begin_work() -> None:
    """Ctrl-C is for the parent to handle. If the parent is killed, its workers end too."""

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
