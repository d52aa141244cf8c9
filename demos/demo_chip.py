"""3D: two hot spots in a silicon chip on a cooled copper spreader. Units: m, s, W, °C.

A camera sees only the top of the chip, for 20 ms. The first frame is taken 5 ms after the start.
The data come from a run at a higher degree, with more modes. Expect warnings: the camera cannot
see into the spreader, and the mesh is coarse.
"""

import numpy as np
from common import MESHES, comm, noisy, paint, panels, rms, save, table

import twoslab_fem as ts

body = ts.read_body(
    MESHES / "chip.msh",
    {
        "chip": ts.Material(130, density=2330, specific_heat=700),
        "spreader": ts.Material(390, density=8960, specific_heat=385),
    },
    contacts=[ts.Contact(("chip", "spreader"), resistance=5e-5)],
    walls={"sink": ts.Wall(heat_transfer_coefficient=1e4, ambient=25)},
    scale=1e-3,
    comm=comm,
)


def initial(x: np.ndarray) -> np.ndarray:
    spots = [(40, 6e-3, 6e-3), (25, 10.5e-3, 10e-3)]
    heat = sum(t * np.exp(-((x[0] - a) ** 2 + (x[1] - b) ** 2) / 2e-3**2) for t, a, b in spots)
    return 25 + heat * (x[2] > 2e-3)


side = np.linspace(3e-3, 13e-3, 30)
top = np.array([(x, y, 2.7e-3) for x in side for y in side])
times = np.linspace(0.005, 0.025, 5)
simulation = ts.forward(ts.compute_modes(body, count=200, degree=3), initial, 0.025)
frames = noisy(np.array([simulation.sample(top, time) for time in times]), 0.03)

readings = ts.Readings(np.tile(top, (5, 1)), frames.ravel(), times=np.repeat(times, len(top)))
result = ts.backward(ts.compute_modes(body, count=150), readings, 0.025, sigma=0.03)

fields = {"true": initial(top.T), "first frame": frames[0], "recovered": result.sample(top, 0)}
rows = {name: [field.max(), rms(field - fields["true"])] for name, field in fields.items()}
table(["top of the chip", "peak", "rms error"], rows)
plots = panels(3)
for plot, (name, field) in zip(plots, fields.items(), strict=True):
    paint(plot, 1e3 * top, field, name)
save(plots, "chip")
