"""Runs on a dask.distributed cluster. Tables go out with each job and results come back, so no disk is shared."""

from concurrent.futures import Future
from functools import partial
from importlib.metadata import version
from typing import Any

from transeq.errors import Fault, InputError
from transeq.sweep.job import FinishedRun, Job, compute, keep

# Long enough for a batch system to start a worker.
SECONDS_FOR_A_WORKER = 60
# One in hand and one waiting, so that no thread idles while its result travels.
JOBS_FOR_A_THREAD = 2


class Cluster:
    """The scheduler holds each job until its result is here, and hands it to another worker if one dies."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            advice = 'Install the extra: pip install "transeq[cluster]".'
            raise InputError(Fault("needs dask.distributed", "--scheduler", suggestion=advice)) from error
        self._address = address
        if not address.strip():  # dask would start a cluster of its own
            raise self._fault("is no address")
        try:
            self._client = Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise self._fault(f"cannot be reached ({error})") from error
        self._executor = self._client.get_executor(pure=False)

    def slots(self) -> int:
        """Counted afresh, as workers come and go."""
        threads_by_worker = self._ask(self._client.nthreads)
        return max(1, JOBS_FOR_A_THREAD * sum(threads_by_worker.values()))

    def submit(self, job: Job) -> Future[Any]:
        self._ask(partial(self._client.wait_for_workers, 1, SECONDS_FOR_A_WORKER))
        # Within a partial, dask neither searches the job for tasks nor takes it apart.
        task = partial(compute, job, threads=1, release=version("transeq"))
        future: Future[Any] = self._executor.submit(task)
        return future

    def collect(self, future: Future[Any], job: Job) -> FinishedRun:
        return keep(future.result(), job.folder)

    def close(self) -> None:
        self._client.close()

    def _ask(self, question: Any) -> Any:
        try:
            return question()
        except Exception as error:  # dask has many ways to say that its scheduler is gone
            raise self._fault(f"is lost, or has no workers ({error})") from error

    def _fault(self, problem: str) -> InputError:
        advice = "Check the cluster, and give the same command again: finished runs are kept."
        return InputError(Fault(problem, "--scheduler", value=self._address, suggestion=advice))
