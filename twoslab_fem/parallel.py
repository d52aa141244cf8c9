"""Keeping MPI ranks in step. Nothing here needs MPI to be installed."""

import atexit
import logging
import os
import sys
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import psutil
from threadpoolctl import ThreadpoolController

from twoslab_fem import errors
from twoslab_fem.arrays import Array

log = logging.getLogger(__name__)
T = TypeVar("T")
P = ParamSpec("P")
Comm = Any
"""An mpi4py communicator, or `SERIAL`."""

_LOCAL_RANK_COUNTS = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE")
# In seconds. Ranks learn of a shared error in one collective call, and so raise it far sooner.
FAILURE_WAIT = 10.0
# The highest tag that every MPI library allows, and so the least likely to be the program's own.
_FAILURE_TAG = 32767


class _Serial:
    """The communicator of a lone process."""

    rank = 0
    size = 1

    def allgather(self, value: T) -> list[T]:
        return [value]

    def allreduce(self, value: T) -> T:
        return value

    def bcast(self, value: T) -> T:
        return value


SERIAL: Comm = _Serial()
_TURN = threading.RLock()


def serialised(function: Callable[P, T]) -> Callable[P, T]:
    """Let one thread at a time into a public call: PETSc, Gmsh and BLAS's settings are global."""

    @wraps(function)
    def in_turn(*arguments: P.args, **keywords: P.kwargs) -> T:
        with _TURN:
            return function(*arguments, **keywords)

    return in_turn


def collective(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a public call that all ranks make: it is `serialised`, and under `all_or_abort`.

    Its ranks are those of its first argument that has a `comm`, such as a body or its modes; or
    else those of its keyword `comm`, or of a DOLFINx `Function` among its arguments.
    """

    @wraps(function)
    def guarded(*arguments: P.args, **keywords: P.kwargs) -> T:
        given = [*arguments, *keywords.values()]
        meshes = [value.function_space.mesh for value in given if hasattr(value, "function_space")]
        comms = [getattr(value, "comm", None) for value in given]
        comms += [keywords.get("comm"), *(mesh.comm for mesh in meshes)]
        with all_or_abort(next(filter(None, comms), SERIAL), function.__name__):
            return function(*arguments, **keywords)

    return serialised(guarded)


@contextmanager
def all_or_abort(comm: Comm, stage: str) -> Iterator[None]:
    """Let an error out of a collective block only if every rank has one, and else end the job.

    A rank that fails alone can tell nobody: the others wait for it inside MPI. Nor may it clean up,
    since that is collective too. So each rank that fails tells the next one in a ring, and waits
    to hear from the one before. Unless all have failed in this `stage`, some rank waits in vain.
    """
    try:
        yield
    except BaseException as error:
        _abort_if_alone(comm, stage, error)
        raise
    finally:
        if comm.size > 1:
            _watch_the_exit("petsc4py.PETSc" in sys.modules)


@cache
def _watch_the_exit(_has_petsc: bool) -> None:
    """End the job too if an error in the program's own code ends one rank.

    That rank would wait for the others when PETSc and MPI are finalised. The last check to be
    registered runs first, so it is registered again once PETSc has registered its own clean-up.
    """
    from mpi4py import MPI

    def check() -> None:
        if (error := getattr(sys, "last_value", None)) and not MPI.Is_finalized():
            _abort_if_alone(MPI.COMM_WORLD, "the program", error)

    atexit.register(check)


def _abort_if_alone(comm: Comm, stage: str, error: BaseException) -> None:
    if comm.size > 1 and _stage_failed_before(comm, stage) != stage:
        reason = errors.explanation(error)
        log.critical("rank %d failed alone, so the job is ended: %s", comm.rank, reason)
        errors.abort(comm, error)


def _stage_failed_before(comm: Comm, stage: str) -> str | None:
    """Tell the next rank of a failure. Return the stage in which the rank before failed, if any."""
    before, deadline = (comm.rank - 1) % comm.size, time.monotonic() + FAILURE_WAIT
    sending = comm.isend(stage, (comm.rank + 1) % comm.size, _FAILURE_TAG)
    while time.monotonic() < deadline:
        if comm.iprobe(before, _FAILURE_TAG) and sending.Test():
            return comm.recv(source=before, tag=_FAILURE_TAG)
        time.sleep(0.001)
    return None


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. Collective; the block must not be."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    reports = comm.allgather(None if failure is None else (type(failure).__name__, str(failure)))
    if failure is not None:
        raise failure
    for rank, report in enumerate(reports):
        if report is not None:
            name, message = report
            if hasattr(errors, name):
                raise getattr(errors, name)(message)
            raise errors.TwoslabError(f"{name} on rank {rank}: {message}")


def on_root(comm: Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0, and give every rank its result or its error. Collective."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


def same_everywhere(comm: Comm, name: str, data: Array | tuple[Any, ...]) -> None:
    """Raise unless every rank holds the same array, or the same plain values. Collective."""
    if comm.size == 1:
        return
    content = repr(data).encode() if isinstance(data, tuple) else data.tobytes()
    if len(set(comm.allgather(zlib.crc32(content)))) > 1:
        raise errors.InputError(
            f"the {name} differ between ranks: give every rank the same ones (comm.bcast), "
            "and seed any random numbers alike"
        )


def total(comm: Comm, local: Array) -> Array:
    """Sum an array over the ranks. Collective."""
    if comm.size == 1:
        return local
    local = np.ascontiguousarray(local)
    summed = np.empty_like(local)
    comm.Allreduce(local, summed)
    return summed


def joined(comm: Comm, local: Array) -> Array:
    """Concatenate the ranks' arrays in rank order. Collective."""
    return np.concatenate(comm.allgather(local))


def largest(comm: Comm, local: Array) -> float:
    """Return the largest entry on any rank. Collective."""
    return float(max(comm.allgather(np.max(local.astype(float), initial=-np.inf))))


def ranks_on_this_machine(comm: Comm) -> int:
    """Count the ranks that share this machine's cores and memory. Collective."""
    hosts = comm.allgather(os.uname().nodename if comm.size > 1 else "")
    launched = [int(os.environ.get(name, 1)) for name in _LOCAL_RANK_COUNTS]
    return max(hosts.count(hosts[comm.rank]), *launched)


def _share_of_cores(comm: Comm) -> int:
    """Divide the machine's cores, and those that this rank is bound to, among ranks. Collective."""
    ranks = ranks_on_this_machine(comm)
    share = (psutil.cpu_count(logical=False) or 1) // ranks
    if hasattr(os, "sched_getaffinity"):
        host, allowed = os.uname().nodename, os.sched_getaffinity(0)
        bindings = comm.allgather((host, allowed))
        elsewhere = sum(name == host and not cores & allowed for name, cores in bindings)
        share = min(share, len(allowed) // (ranks - elsewhere))
    return max(share, 1)


@contextmanager
def fair_threads(comm: Comm) -> Iterator[None]:
    """Hold BLAS to this rank's share of the cores. Collective.

    The NumPy and SciPy wheels each bring a pool of threads, and the two spin against each other
    when calls alternate. So SciPy's is held to one thread.
    """
    share, pools = _share_of_cores(comm), ThreadpoolController()
    with ExitStack() as stack:
        for pool in pools.info():
            limit = 1 if "scipy.libs" in pool["filepath"] else share
            if pool["num_threads"] > limit:
                stack.enter_context(pools.select(filepath=pool["filepath"]).limit(limits=limit))
        yield
