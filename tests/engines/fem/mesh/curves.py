"""Round bodies on meshes, with points on their true surfaces."""

import numpy as np

import twoslab_fem as ts
from tests.bodies import HELD, UNIT, material
from tests.meshes import gmsh_model

CORE = 0.5


def write_cored(path, shape, order, size, **options):
    """Write a core of radius 0.5 in a sleeve of radius 1: a disk, a cylinder or a ball."""
    d = 2 if shape == "disk" else 3
    with gmsh_model(path, d, MeshSizeMax=size, ElementOrder=order, **options) as model:
        add = {
            "disk": lambda radius: model.occ.addDisk(0, 0, 0, radius, radius),
            "cylinder": lambda radius: model.occ.addCylinder(0, 0, 0, 0, 0, 0.4, radius),
            "ball": lambda radius: model.occ.addSphere(0, 0, 0, radius),
        }[shape]
        model.occ.fragment([(d, add(1))], [(d, add(CORE))])
        model.occ.synchronize()
        parts = sorted(model.getEntities(d), key=lambda part: model.occ.getMass(*part))
        for (_, tag), name in zip(parts, ("core", "sleeve"), strict=True):
            model.addPhysicalGroup(d, [tag], name=name)
        _, rim = max(model.getEntities(d - 1), key=lambda face: model.occ.getMass(*face))
        model.addPhysicalGroup(d - 1, [rim], name="rim")
    return path


def cored(path, sleeve=None, comm=None):
    """Return the body with a heated core, a contact resistance and a rim that is held at 0."""
    materials = {"core": UNIT, "sleeve": sleeve or material(5.0)}
    contacts = [ts.Contact(("core", "sleeve"), 0.5)]
    return ts.read_body(
        path, materials, sources={"core": 400.0}, walls={"rim": HELD}, contacts=contacts, comm=comm
    )


def on_contact(shape):
    """Return the exact steady temperature on the core's side of the contact, and the sleeve's."""
    flux = 400 * CORE / (3 if shape == "ball" else 2)
    outside = flux * CORE / 5 * (1 - CORE if shape == "ball" else np.log(1 / CORE))
    return outside + 0.5 * flux, outside


def round_points(shape, radius, count=300):
    """Return random points at a radius. Some of a cylinder's lie on the rims of its ends."""
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(count, 3 if shape == "ball" else 2))
    points = radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    heights = np.clip(rng.uniform(-0.1, 0.5, count), 0, 0.4)
    return np.c_[points, heights] if shape == "cylinder" else points
