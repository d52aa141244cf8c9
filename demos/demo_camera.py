"""An infrared frame with dead pixels, read from a file, and taken back 0.1 s. Units: m, s, W, °C.

Neither the noise nor the cut-off is given.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from common import comm, noisy, paint, panels, rms, save, table

import twoslab_fem as ts

steel = ts.Material(45, density=7850, specific_heat=470)
titanium = ts.Material(22, density=4500, specific_heat=520)
sheet = ts.Stack([ts.Layer(0.008, steel), ts.Layer(0.008, titanium)], width=0.012)


def initial(x: np.ndarray) -> np.ndarray:
    spots = [(30, 0.005, 0.008), (20, 0.009, 0.007), (25, 0.012, 0.003)]
    return 20 + sum(t * np.exp(-((x[0] - a) ** 2 + (x[1] - b) ** 2) / 2e-6) for t, a, b in spots)


_, states = ts.simulate(sheet, initial, 0.1, cells=(32, 48), steps=20)
frame = noisy(states[-1], 0.03).reshape(64, 48).T[::-1]  # the first row is the top
frame[::9, ::13] = np.nan
with TemporaryDirectory() as folder:
    np.savetxt(Path(folder) / "frame.csv", frame, "%.3f", ";")
    readings = ts.read_measurements(Path(folder) / "frame.csv", 2, extent=(0, 0.016, 0, 0.012))

result = ts.backward(sheet, readings, 0.1, comm=comm)

points = readings.points
fields = {
    "true": initial(points.T),
    "measured": readings.values,
    "recovered": result.sample(points, 0),
}
rows = {name: [field.max(), rms(field - fields["true"])] for name, field in fields.items()}
table(["field", "peak", "rms error"], rows)
facts = [readings.dropped, result.sigma, result.modes_kept, result.smallest_feature]
table(["", "dead pixels", "noise", "modes", "finest (m)"], {"found": facts})
plots = panels(3)
for plot, (name, field) in zip(plots, fields.items(), strict=True):
    paint(plot, 1e3 * points, field, name)
save(plots, "camera")
