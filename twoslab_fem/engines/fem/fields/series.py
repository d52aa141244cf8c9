"""Writing a time series for ParaView: one binary .vtu for each time and rank."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.parallel import Comm, on_root, together

# Version 2.2 has the order of a hexahedron's nodes that DOLFINx gives.
_HEAD = '<VTKFile type="{}" version="2.2" byte_order="LittleEndian" header_type="UInt64">'
_TYPES = {"<f8": "Float64", "<i4": "Int32", "|u1": "UInt8"}


def step_files(number: int, ranks: int) -> list[str]:
    """Name the files of one time: a piece for each rank, and then the file that lists them."""
    return [*(f"T{number}_{rank}.vtu" for rank in range(ranks)), f"T{number}.pvtu"]


def write_series(index: Path, steps: Path, states: Iterable[tuple[float, Any]], comm: Comm) -> None:
    """Write (time, Function) pairs into the folder `steps`, listed in `index`. Collective.

    The functions share one Lagrange space, whose nodes are equispaced as VTK's are.
    """
    on_root(comm, steps.mkdir)
    listed, grid = [], None
    for number, (time, function) in enumerate(states):
        *pieces, step = step_files(number, function.function_space.mesh.comm.size)
        with together(comm):
            grid = grid or _grid(function.function_space)
            _write_piece(steps / pieces[function.function_space.mesh.comm.rank], grid, function)
        on_root(comm, lambda: (steps / step).write_text(_pieces(pieces)))  # noqa: B023
        listed.append(f'<DataSet timestep="{float(time)!r}" file="{steps.name}/{step}"/>')
    lines = [_HEAD.format("Collection"), "<Collection>", *listed, "</Collection></VTKFile>\n"]
    on_root(comm, lambda: index.write_text("\n".join(lines)))


def _grid(space: Any) -> dict[str, Array]:
    count = space.mesh.topology.index_map(space.mesh.topology.dim).size_local
    width = space.dofmap.list.shape[1]
    cells, types, points = np.zeros(0), np.zeros(0), np.zeros((0, 3))
    if count:
        # The names of the files are needed before it is known that DOLFINx works.
        import dolfinx.plot

        cells, types, points = dolfinx.plot.vtk_mesh(space, np.arange(count, dtype=np.int32))
    return {
        "points": points.astype("<f8"),
        "connectivity": cells.reshape(-1, width + 1)[:, 1:].astype("<i4").ravel(),
        "offsets": (width * np.arange(1, count + 1)).astype("<i4"),
        "types": types.astype("u1"),
    }


def _write_piece(path: Path, grid: dict[str, Array], function: Any) -> None:
    arrays = {"T": function.x.array.real[: len(grid["points"])].astype("<f8"), **grid}
    tags, offset = {}, 0
    for name, array in arrays.items():
        tags[name] = (
            f'<DataArray Name="{name}" type="{_TYPES[array.dtype.str]}" format="appended" '
            f'NumberOfComponents="{3 if name == "points" else 1}" offset="{offset}"/>'
        )
        offset += 8 + array.nbytes
    head = (
        f"{_HEAD.format('UnstructuredGrid')}<UnstructuredGrid>"
        f'<Piece NumberOfPoints="{len(grid["points"])}" NumberOfCells="{len(grid["types"])}">'
        f'<PointData Scalars="T">{tags["T"]}</PointData><Points>{tags["points"]}</Points>'
        f"<Cells>{tags['connectivity']}{tags['offsets']}{tags['types']}</Cells>"
        '</Piece></UnstructuredGrid><AppendedData encoding="raw">_'
    )
    with path.open("wb") as stream:
        stream.write(head.encode())
        for array in arrays.values():
            stream.write(array.nbytes.to_bytes(8, "little") + array.tobytes())
        stream.write(b"\n</AppendedData></VTKFile>\n")


def _pieces(files: list[str]) -> str:
    return (
        f'{_HEAD.format("PUnstructuredGrid")}<PUnstructuredGrid GhostLevel="0">'
        '<PPointData Scalars="T"><PDataArray Name="T" type="Float64"/></PPointData>'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        + "".join(f'<Piece Source="{file}"/>' for file in files)
        + "</PUnstructuredGrid></VTKFile>\n"
    )
