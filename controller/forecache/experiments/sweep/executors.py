"""Running a sweep's jobs on every core of this machine, or on a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import Any

from forecache.errors import InputError, RunError
from forecache.experiments.sweep.jobs import Inputs, Job, Record, run

Runs = Generator[tuple[Job, Record], None, None]

_inputs: list[Inputs] = []  # In a worker process, this holds the sweep's inputs.


def _enter(inputs: Inputs, lifeline: Connection) -> None:
    """Set up a worker process.

    `lifeline` is a pipe from the parent. It closes however the parent ends, and the worker then
    exits too.
    """
    os.environ["FORECACHE_THREADS"] = "1"
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _inputs.append(inputs)
    gc.freeze()  # Collections need not walk the libraries and the inputs.
    threading.Thread(target=_end_with, args=[lifeline], daemon=True).start()


def _end_with(lifeline: Connection) -> None:
    try:
        lifeline.poll(None)  # On Windows it raises an error when the pipe closes.
    finally:
        os._exit(1)


def _run_here(job: Job) -> tuple[Job, Record]:
    return job, run(_inputs[0], job)


def locally(inputs: Inputs, jobs: Sequence[Job], workers: int) -> Runs:
    """Run the jobs in worker processes, and yield each job with its result as it finishes."""
    context = multiprocessing.get_context("spawn")
    lifeline, ours = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(workers, len(jobs)), context, _enter, (inputs, lifeline))
    try:
        for future in as_completed([pool.submit(_run_here, job) for job in jobs]):
            yield future.result()
        pool.shutdown()
    except BrokenProcessPool:
        raise RunError(
            "a worker died, perhaps for lack of memory; the same command resumes"
        ) from None
    finally:
        ours.close()
        pool.shutdown(cancel_futures=True)


def _same(inputs: Inputs) -> Inputs:
    return inputs


def on_cluster(inputs: Inputs, jobs: Sequence[Job], address: str) -> Runs:
    """Run the jobs on the Dask cluster at `address`, and yield each with its result."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install Forecache with the extra [dask]"
        ) from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client, warnings.catch_warnings(action="ignore"):  # Dask warns of large inputs.
        # The inputs go as a task, since the scheduler can run a task again if a worker dies.
        shared = client.submit(_same, inputs, pure=False)
        futures = {client.submit(run, shared, job, pure=False): job for job in jobs}
        try:
            for future in dask.as_completed(futures, loop=client.loop):
                yield futures[future], future.result()
        except (dask.KilledWorker, dask.CancelledError, ImportError) as error:
            raise RunError(f"the cluster failed; the same command resumes: {error}") from None
