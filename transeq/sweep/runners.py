"""Where runs are made: in this process, in others on this machine, or on a cluster."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from types import FrameType
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from transeq.errors import Fault, InputError
from transeq.sweep.job import FinishedRun, Job, compute_and_keep


class Runner(Protocol):
    def slots(self) -> int:
        """How many jobs may be under way at once."""

    def submit(self, job: Job) -> Future[Any]:
        """Start a job. `InputError` means that no job can be run."""

    def collect(self, future: Future[Any], job: Job) -> FinishedRun:
        """The answer of a job that has ended, once its results are on disk. Raises what made it fail."""

    def close(self) -> None: ...


def choose_runner(workers: int | None, scheduler: str | None, runs: int) -> AbstractContextManager[Runner]:
    if scheduler is not None:
        if workers is not None:
            raise InputError(Fault("--workers is for this machine, and cannot be given with --scheduler"))
        from transeq.sweep.cluster import Cluster

        return closing(Cluster(scheduler))
    if workers is not None and workers < 1:
        raise InputError(Fault("must be 1 or more", "--workers", value=str(workers)))
    cores = usable_cores()
    workers = min(workers or cores, runs)
    if workers == 1:
        return closing(InProcess(threads=cores))
    return closing(Pool(workers, threads=max(1, cores // workers)))


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class InProcess:
    """Makes each run when it is collected."""

    def __init__(self, threads: int) -> None:
        self._threads = threads

    def slots(self) -> int:
        return 1

    def submit(self, job: Job) -> Future[Any]:
        future: Future[None] = Future()
        future.set_result(None)
        return future

    def collect(self, future: Future[Any], job: Job) -> FinishedRun:
        with _passing_on_interrupts():
            return compute_and_keep(job, self._threads)

    def close(self) -> None:
        pass


@contextmanager
def _passing_on_interrupts() -> Iterator[None]:
    """A solver takes Ctrl-C for its own, and returns what it has. Raise it again after that, to stop the sweep too."""
    handlers: dict[int, Any] = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    is_main_thread = threading.current_thread() is threading.main_thread()
    may_raise = [number for number, handler in handlers.items() if is_main_thread and callable(handler)]
    was_interrupted = False

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal was_interrupted
        try:
            handlers[number](number, frame)
        except KeyboardInterrupt:
            was_interrupted = True
            raise

    for number in may_raise:
        signal.signal(number, note)
    try:
        yield
    finally:
        for number in may_raise:
            signal.signal(number, handlers[number])
    if was_interrupted:
        raise KeyboardInterrupt


class Pool:
    """Each process has an executor to itself, so that one that dies takes no other run with it."""

    def __init__(self, workers: int, threads: int) -> None:
        self._workers = workers
        self._threads = threads
        self._idle: list[_WorkerProcess] = []
        self._busy: dict[Future[Any], _WorkerProcess] = {}

    def slots(self) -> int:
        return self._workers

    def submit(self, job: Job) -> Future[Any]:
        _refuse_unsendable(job)
        while len(self._idle) + len(self._busy) < self._workers:
            self._idle.append(_WorkerProcess(self._threads))
        future = self._idle[-1].submit(job)
        self._busy[future] = self._idle.pop()
        return future

    def collect(self, future: Future[Any], job: Job) -> FinishedRun:
        worker = self._busy.pop(future)
        if isinstance(future.exception(), BrokenProcessPool):
            raise InputError(
                Fault("its process was killed, perhaps for lack of memory", suggestion="Try fewer workers.")
            )
        self._idle.append(worker)
        finished: FinishedRun = future.result()
        return finished

    def close(self) -> None:
        for worker in (*self._idle, *self._busy.values()):
            worker.stop()


class _WorkerProcess:
    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._executor = ProcessPoolExecutor(1, context, initializer=_serve, initargs=(self._threads,))
        self._pid = self._executor.submit(os.getpid)

    def submit(self, job: Job) -> Future[Any]:
        if self._pid.exception():
            advice = 'In a script, call sweep under `if __name__ == "__main__":`, or give it workers=1.'
            raise InputError(Fault("a worker process could not start", suggestion=advice))
        try:
            return self._executor.submit(compute_and_keep, job, self._threads)
        except BrokenProcessPool:  # It was killed while idle.
            self._start()
            return self.submit(job)

    def stop(self) -> None:
        """At once, even in mid-run: a folder of results is whole or absent whenever its writer dies."""
        with suppress(BrokenProcessPool, OSError):
            self._executor.submit(int)  # Raises if the process is gone, and its id may be another's.
            os.kill(self._pid.result(), signal.SIGTERM)
        self._executor.shutdown(cancel_futures=True)


def _serve(threads: int) -> None:
    """Leave Ctrl-C to the sweep, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(threads)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _refuse_unsendable(job: Job) -> None:
    try:
        pickle.dumps((job.scenario.cost, job.scenario.cost_derivative))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        advice = "Define it at the top level of a module, or give sweep workers=1."
        raise InputError(Fault("the cost function cannot be sent to other processes", suggestion=advice)) from error
