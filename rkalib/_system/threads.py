"""How long work uses the cores."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .arguments import Array

_T = TypeVar("_T")
_THREADED_COST = 1e8  # multiplications from which a matrix product repays threads


@functools.cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy brings its own BLAS, which must be loaded to be found)

    return ThreadpoolController()


def _one_blas_thread() -> Any:
    return _controller().limit(limits=1, user_api="blas")


class _SharedLimit:
    """Where BLAS has one limit for the process, the first call in sets it and the last lifts it.

    Each is done by a thread that ends at once. That leaves a BLAS with a limit per thread alone,
    and threadpoolctl lets nobody lift a limit while the thread that set it is alive.
    """

    def __init__(self) -> None:
        self.lock, self.calls = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if self.calls == 0:
                with ThreadPoolExecutor(1) as passing:
                    self.limit = passing.submit(_one_blas_thread).result()
            self.calls += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.calls -= 1
            if self.calls == 0:
                with ThreadPoolExecutor(1) as passing:
                    passing.submit(self.limit.restore_original_limits).result()


_shared_limit = _SharedLimit()


@contextlib.contextmanager
def numerics() -> Iterator[None]:
    """Keep BLAS to one thread, and let overflow pass for the caller to find in its result.

    BLAS threads wait for each other by spinning, which costs a factor of tens once the cores are
    busy. Large products are spread by `in_parts` instead, whose threads sleep.
    """
    with _shared_limit, _one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        yield


class lazy(functools.cached_property[_T]):
    """A cached property for long work. Python 3.11's own makes all instances wait for one."""

    def __init__(self, function: Callable[[Any], _T]) -> None:
        super().__init__(function)
        self.lock = contextlib.nullcontext()


def cores() -> int:
    """Return the number of threads to use: OMP_NUM_THREADS, or the cores open to this process."""
    setting = os.environ.get("OMP_NUM_THREADS", "")
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parts(work: Callable[[slice], Array], m: int, cost: float) -> list[Array]:
    """Do `work` on consecutive slices of m rows, in parallel if its multiplications repay that."""
    if cost < _THREADED_COST or cores() == 1:
        return [work(slice(m))]
    size = -(-m // min(cores(), 4))  # more parts would each hold an n x n result for little gain
    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(work, [slice(i, i + size) for i in range(0, m, size)]))


def together(jobs: Sequence[Iterator[int]], report: Callable[[int], object]) -> None:
    """Run long jobs on the cores. A job yields how much it has done, and can be stopped there."""
    waiting, lock, stop = iter(jobs), threading.Lock(), threading.Event()

    def work(_: int) -> None:
        try:
            for job in waiting:  # one iterator, shared: a free thread takes the next job
                for amount in job:
                    if stop.is_set():
                        return
                    with lock:
                        report(amount)
        except BaseException:
            stop.set()
            raise

    workers = max(1, min(cores(), len(jobs)))
    with ThreadPoolExecutor(workers) as pool:
        try:
            list(pool.map(work, range(workers)))
        finally:
            stop.set()


def product(A: Array, B: Array) -> Array:
    """Return A @ B, with the rows of A shared among the threads."""
    out = np.empty((len(A), B.shape[1]), np.result_type(A, B))
    in_parts(lambda rows: np.matmul(A[rows], B, out=out[rows]), len(A), A.size * B.shape[1])
    return out
