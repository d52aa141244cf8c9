"""A joint's resistance and a heater's history, both from four thermocouples.

Steel on aluminium is heated on the steel's face and cooled on the other. The data come from a
time-stepping solver. The fit knows neither the start, nor the flux, nor the resistance.
"""

import numpy as np
from common import comm, noisy, panels, rms, save, table

import twoslab_fem as ts

RESISTANCE, HEATER = 2e-4, ts.Schedule([0, 5, 10, 25, 30, 60], [0, 0, 2e5, 2e5, 0, 0])


def rig(resistance: float, flux: object) -> ts.Stack:
    steel = ts.Material(45, volumetric_heat_capacity=3.7e6)
    aluminium = ts.Material(200, volumetric_heat_capacity=2.4e6)
    layers = [ts.Layer(0.01, steel, contact_resistance=resistance), ts.Layer(0.01, aluminium)]
    cooled = ts.Wall(heat_transfer_coefficient=3000, ambient=20)
    return ts.Stack(layers, walls={"left": ts.Wall(flux=flux), "right": cooled})


points, states = ts.simulate(rig(RESISTANCE, HEATER), lambda x: 20, 60, cells=50, steps=240)
sensors, times = [12, 40, 60, 90], np.arange(1, 241) / 4
values = noisy(states[:, sensors], 0.05)
readings = ts.Readings(np.tile(points[sensors, 0], 240), values.ravel(), times=times.repeat(4))

fit = ts.fit(rig(ts.Unknown(2e-5), "unknown"), readings, comm=comm)

found, flux = fit.parameters["contact.1.resistance"], fit.histories["wall.left.flux"]
true_flux = np.interp(flux.times, HEATER.times, HEATER.values)
rows = {"resistance": [found.value - RESISTANCE, found.std]}
rows["flux, rms"] = [rms(flux.values - true_flux), rms(flux.std)]
table(["unknown", "error", "std"], rows)
plots = panels(2)
plots[0].plot(times, values, ".", ms=2)
plots[0].plot(times, fit.model.reshape(240, 4), "k", lw=0.6)
plots[0].set(title="Readings, and the fitted model", xlabel="t", ylabel="T")
plots[1].plot(flux.times, true_flux, "k", lw=3, alpha=0.3, label="true")
plots[1].plot(flux.times, flux.values, "C3", lw=1, label="found")
plots[1].fill_between(
    flux.times, flux.values - 2 * flux.std, flux.values + 2 * flux.std, color="C3", alpha=0.25
)
plots[1].set(title="The heater's flux, ± 2 std", xlabel="t")
save(plots, "fit")
