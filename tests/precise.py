"""Eigenvalues of a rod in 60 digits, by shooting and counting zeros. It shares no product code."""

from mpmath import mp, mpf


def count_below(stack, rate):
    """Count the eigenvalues below `rate` by Sturm's theorem, from the unwrapped Prüfer angle."""
    left, right = (stack.walls[n].conductance if n in stack.walls else 0 for n in ("left", "right"))
    u, flow = (mpf(0), mpf(1)) if left == float("inf") else (mpf(1), mpf(left))
    zeros = 0
    for layer in stack.layers:
        conductivity = mpf(layer.material.conductivity)
        wavenumber = mp.sqrt(mpf(rate) * mpf(layer.material.capacity) / conductivity)
        start = mp.atan2(u, flow / conductivity / wavenumber)
        end = start + wavenumber * mpf(layer.thickness)
        zeros += int(mp.floor(end / mp.pi) - mp.floor(start / mp.pi))
        u, flow = mp.sin(end), conductivity * wavenumber * mp.cos(end)
        beyond = u + mpf(layer.contact_resistance) * flow
        zeros += u * beyond < 0
        u = beyond
    return zeros + (right != float("inf") and flow / u + right < 0)


def brackets(stack, rates, tolerance):
    """Tell whether eigenvalue n lies within `tolerance` of `rates[n]`, for every n."""
    with mp.workdps(60):
        return all(
            count_below(stack, mpf(rate) * (1 - mpf(tolerance)))
            <= n
            < count_below(stack, mpf(rate) * (1 + mpf(tolerance)))
            if rate
            else n == 0 and not any(wall.conductance for wall in stack.walls.values())
            for n, rate in enumerate(map(float, rates))
        )
