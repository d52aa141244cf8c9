"""Loading a checked copy of a mesh into Gmsh, and taking out its arrays.

It is a script: `gmsh_worker.py MESH SWITCH OUTPUT`.
"""

import sys
from typing import Any

import numpy as np

NO_LIBRARY = 3
"""As in `io.isolated`, which would take a second to import here."""


def load(path: str, own_tags: bool) -> dict[str, Any]:
    """Return the nodes, and each kind of element with its groups.

    With `own_tags` each element carries its group, as in format 2, where Gmsh would give every
    group to all the elements of an entity. So the groups are read as the entities.
    """
    try:
        import gmsh
    except (ImportError, OSError) as error:
        sys.stderr.write(
            f"reading this file needs Gmsh ({error}): pip install gmsh and, on Debian or Ubuntu, "
            "apt install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
        )
        sys.exit(NO_LIBRARY)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.SwitchElementTags", int(own_tags))
        gmsh.option.setNumber("Mesh.IgnorePeriodicity", 1)
        gmsh.merge(path)
        return _arrays(gmsh.model, own_tags)
    finally:
        gmsh.finalize()


def _arrays(model: Any, own_tags: bool) -> dict[str, Any]:
    tags, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(tags)
    arrays = {"points": coordinates.reshape(-1, 3)[order]}
    for number, (dimension, entity) in enumerate(model.getEntities()):
        listed = [entity] if own_tags else model.getPhysicalGroupsForEntity(dimension, entity)
        groups = [int(group) if own_tags else abs(int(group)) for group in listed if group]
        for kind, elements, nodes in zip(*model.mesh.getElements(dimension, entity), strict=True):
            name, _, degree, size, places, _ = model.mesh.getElementProperties(kind)
            key = f"{number} {name.split()[0]} {degree} {kind}"
            arrays[f"nodes {key}"] = np.searchsorted(tags[order], nodes).reshape(len(elements), -1)
            arrays[f"reference {key}"] = np.reshape(places[: size * dimension], (size, dimension))
            arrays[f"groups {key}"] = np.array(groups, int)
            arrays[f"names {key}"] = np.array(
                [model.getPhysicalName(dimension, g) for g in groups], str
            )
    return arrays


if __name__ == "__main__":
    try:
        np.savez(sys.argv[3], **load(sys.argv[1], sys.argv[2] == "True"))
    except Exception as error:
        sys.exit(str(error))
