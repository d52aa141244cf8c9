"""Reading a series back through VTK itself."""

from xml.etree import ElementTree

import dolfinx
import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import reference, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader


def grids(index):
    """Yield each time of a .pvd file, and its grid."""
    for step in ElementTree.parse(index).iter("DataSet"):
        reader = vtkXMLPUnstructuredGridReader()
        reader.SetFileName(str(index.parent / step.get("file")))
        reader.Update()
        yield float(step.get("timestep")), reader.GetOutput()


def probed(grid, points):
    """Return T at points by VTK's probe, and which of them it found."""
    places, cloud, probe = vtkPoints(), vtkPolyData(), vtkProbeFilter()
    places.SetData(numpy_to_vtk(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), deep=True))
    cloud.SetPoints(places)
    probe.SetInputData(cloud)
    probe.SetSourceData(grid)
    # By default VTK lets a cell claim points a thousandth of the body away, even across a contact.
    probe.SetComputeTolerance(False)
    probe.SetTolerance(1e-9)
    probe.Update()
    found = probe.GetOutput().GetPointData()
    return vtk_to_numpy(found.GetArray("T")), vtk_to_numpy(found.GetArray("vtkValidPointMask")) > 0


def inside_cells(grid, dimension):
    """Return a point in every cell, and T there, both by VTK's own shape functions."""
    rng, values, rows = (
        np.random.default_rng(0),
        vtk_to_numpy(grid.GetPointData().GetArray("T")),
        [],
    )
    for number in range(grid.GetNumberOfCells()):
        cell, x = grid.GetCell(number), [0.0] * 3
        nodes = [cell.GetPointId(n) for n in range(cell.GetNumberOfPoints())]
        weights = [0.0] * len(nodes)
        cell.EvaluateLocation(reference(0), rng.uniform(0.02, 0.3, 3).tolist(), x, weights)
        rows.append([*x[:dimension], values[nodes] @ weights])
    return np.array(rows)[:, :-1], np.array(rows)[:, -1]


def evaluated(function, points):
    """Return a serial `Function` at points, by DOLFINx's own search."""
    mesh, x = function.function_space.mesh, np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    tree = dolfinx.geometry.bb_tree(mesh, mesh.topology.dim)
    near = dolfinx.geometry.compute_collisions_points(tree, x)
    return function.eval(x, [near.links(n)[0] for n in range(len(x))])[:, 0].real
