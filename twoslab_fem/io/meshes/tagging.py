"""Choosing, among a file's arrays on the cells, the one that holds the groups."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.raw_mesh import WHOLE, RawMesh
from twoslab_fem.model.checks import one_of


def with_groups(raw: RawMesh, dimension: int, keys: Iterable[Any], wanted: str | None) -> RawMesh:
    """Turn one array into this dimension's groups: that `wanted`, or else the one that fits."""
    blocks, keys = raw.of_dimension(dimension), {str(key) for key in keys}
    names = list(dict.fromkeys(name for block in blocks for name in block.arrays))
    arrays = {
        name: np.concatenate([b.arrays[name] for b in blocks if name in b.arrays]) for name in names
    }
    values = {name: set(map(str, np.unique(array))) for name, array in arrays.items()}
    is_cells = dimension == raw.dimension
    if wanted is not None and (is_cells or wanted in names):
        one_of("array of tags", wanted, names)
        fitting = [wanted]
    else:
        fitting = [n for n in names if (values[n] == keys if is_cells else values[n] >= keys)]
    # A mesh of one material needs no tags, whatever else it carries.
    is_plain = len(keys) == 1 and all(len(tags_of_group) == 1 for tags_of_group in values.values())
    if not fitting and is_cells and (is_plain or keys == {WHOLE}):
        return raw
    if not fitting and len(names) > 1 and keys:
        listed = "; ".join(f"{n} has {', '.join(sorted(v)[:8])}" for n, v in values.items())
        raise InputError(
            f"no array on the cells has just the groups {', '.join(sorted(keys))}: {listed}"
        )
    if keys and any(not np.array_equal(arrays[n], arrays[fitting[0]]) for n in fitting):
        raise InputError(
            f"{' and '.join(fitting)} could each be the tags: name one as tags in [geometry]"
        )
    chosen = next(iter(fitting or names), None)

    def grouped(block: Any) -> Any:
        if block.dimension != dimension or chosen not in block.arrays:
            return block
        tags = block.arrays[chosen]
        return replace(block, groups={int(t): np.flatnonzero(tags == t) for t in np.unique(tags)})

    return replace(raw, blocks=list(map(grouped, raw.blocks)))
