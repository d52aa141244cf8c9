"""Refusing, before it starts, a solve that cannot fit in memory."""

import re
from math import comb, log2
from pathlib import Path
from typing import Any

import basix
import numpy as np
import psutil

from twoslab_fem.engines.fem import compat
from twoslab_fem.errors import InputError
from twoslab_fem.parallel import Comm, ranks_on_this_machine

CGROUP_ROOT, PROCESS_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# For each version of control groups: the folder, and the names of the limit, the use, and its
# cache.
_GROUP_FILES = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
_MOST_MODES = 5000
_LIBRARIES = 0.25e9
MOST_FACTORED = 200_000
"""Coarse modes come from factors of up to so many unknowns. A coarser space needs a wider block."""


def estimate_bytes(
    cell: Any, cells: float, degree: int, modes: int | None, is_iterative: bool = False
) -> tuple[float, float]:
    """Estimate the unknowns, and the peak memory over all ranks. No `modes` means no solve."""
    vertices, d = basix.geometry(cell).shape
    simplex = vertices == d + 1
    width = comb(degree + d, d) if simplex else (degree + 1) ** d
    unknowns = cells * degree**d / ((1, 2, 5.5)[d - 1] if simplex else 1)
    fill = (0, 3.5 * log2(unknowns + 2), 14 * unknowns ** (1 / 3))[d - 1]
    matrices = _LIBRARIES + (42 if is_iterative else 56) * cells * width**2 + 500 * cells
    if modes is None:
        return unknowns, matrices
    if is_iterative:
        # Three blocks and their products, beside the direct solve on the vertices.
        coarse = min(unknowns / max(degree**d, 8), MOST_FACTORED)
        blocks = unknowns * (3.6 * modes + 40) + coarse * (21 * coarse ** (1 / 3) + 4 * modes)
        return unknowns, matrices * (2 if compat.COMPLEX else 1) + 8 * blocks
    krylov = min(2.2 * modes + 150, unknowns)
    solve = 8 * (unknowns * (1.5 * fill + krylov + modes) + 5 * krylov**2)
    return unknowns, (matrices + solve) * (2 if compat.COMPLEX else 1)


def copies_fit(cell: Any, cells: float, degree: int, modes: int, comm: Comm) -> bool:
    """Tell whether every rank has room for the whole matrices, and its share of the modes.

    Collective.
    """
    needed = estimate_bytes(cell, cells, degree, modes // comm.size + 1)[1]
    return needed < min(comm.allgather(available_bytes() / ranks_on_this_machine(comm)))


def fits(cell: Any, cells: float, degree: int, modes: int | None, comm: Comm) -> bool:
    """Tell whether the direct solver has room. Collective."""
    return estimate_bytes(cell, cells, degree, modes)[1] <= memory_of_ranks(comm)


def require_memory(
    cell: Any,
    cells: float,
    degree: int,
    modes: int | None,
    comm: Comm,
    is_iterative: bool = False,
    why: str = "",
) -> None:
    """Raise unless the solve fits. The message begins with `why`. Collective."""
    unknowns, needed = estimate_bytes(cell, cells, degree, modes, is_iterative)
    if needed > (available := memory_of_ranks(comm)):
        task = "the error estimate" if modes is None else f"{modes} modes"
        raise InputError(
            f"{why}{task} on about {unknowns:.3g} unknowns of degree {degree} would need about "
            f"{needed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB is available: ask for "
            "fewer modes, a looser tolerance or a coarser mesh, or use more machines"
        )
    numbers = unknowns / comm.size * (2.2 * (modes or 0) + 150)
    if modes and not is_iterative and numbers > np.iinfo(compat.PETSc.IntType).max:
        raise InputError(
            f"{modes} modes on about {unknowns:.3g} unknowns need a basis of {numbers:.3g} "
            "numbers on each rank, past what this PETSc can index: use more ranks, or fewer modes"
        )
    if (modes or 0) > _MOST_MODES:
        raise InputError(
            f"{modes} modes are past the fem engine's limit of {_MOST_MODES}: "
            "lower the rate or the count"
        )


def memory_of_ranks(comm: Comm) -> float:
    """Return the memory of all ranks. What they already hold is part of an estimate."""
    share = available_bytes() / ranks_on_this_machine(comm) + psutil.Process().memory_info().rss
    return min(comm.allgather(share)) * comm.size


def available_bytes() -> float:
    """Return the memory left on the machine, and in each control group that holds the process."""
    left = [psutil.virtual_memory().available]
    for line in _text(PROCESS_CGROUPS).splitlines():
        _, controllers, group_path = line.split(":", 2)
        for kind in _GROUP_FILES.keys() & controllers.split(","):
            root, limit, used, cache = _GROUP_FILES[kind]
            group = Path(group_path.lstrip("/"))
            for folder in (CGROUP_ROOT / root / path for path in (group, *group.parents)):
                if (most := _text(folder / limit)).isdigit():
                    spare = re.search(rf"(?m)^{cache} (\d+)", _text(folder / "memory.stat"))
                    left.append(
                        int(most) - int(_text(folder / used) or 0) + int(spare[1] if spare else 0)
                    )
    return min(left)


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
