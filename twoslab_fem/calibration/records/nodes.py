"""A few times that stand for all those of a long record.

Between the kinks of its loads, a response is a line plus a sum of exponentials. On panels that
double in length from each kink, ten Chebyshev points interpolate any such sum to 1e-7.
"""

from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.sparse import csc_array, csr_array, hstack

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.wall import Schedule
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.rows import Rows

_POINTS = chebyshev.chebpts2(10)
_TO_WEIGHTS = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))


def kinks_of(body: Any, drive: Drive) -> Array | None:
    """Return the times since the start at which a load bends; None if one is a function."""
    values = [drive.resolved(load.value) for load in loads_of(body)]
    if drive.source is not None or any(map(callable, values)):
        return None
    tables = (
        np.subtract(schedule.times, drive.start)
        for schedule in values
        if isinstance(schedule, Schedule)
    )
    return np.unique(np.maximum(np.concatenate([[0.0], *tables]), 0))


class Nodes:
    """Pairs of a series of readings and a time. Each row is a weighted sum of their values.

    Args:
        rows: The rows.
        measured: The readings.
        kinks: As `kinks_of` gives them.

    Attributes:
        channel: Each pair's series.
        times: Each pair's time.
        average: Takes a value for each pair to the rows.
    """

    def __init__(self, rows: Rows, measured: Measured, kinks: Array | None) -> None:
        moments, moment = measured.moments
        times, weights = _interpolation(moments, kinks)
        count = len(rows.points)
        averages, pairs = [], []
        order = np.argsort(moment, kind="stable")
        for some in (order[part] for part in chunks(len(order), 2 * len(_POINTS))):
            batch_weights = weights[moment[some]]
            keys = batch_weights.indices.astype(np.int64) * count + rows.point[some].repeat(
                np.diff(batch_weights.indptr)
            )
            low = keys.min()
            spread = csr_array(
                (batch_weights.data, keys - low, batch_weights.indptr),
                (len(some), keys.max() + 1 - low),
            )
            average = csc_array(rows.average[:, some].tocsr() @ spread)
            used = np.flatnonzero(np.diff(average.indptr))
            averages.append(average[:, used])
            pairs.append(used + low)
        node, self.channel = np.divmod(np.concatenate(pairs), count)
        self.times, self.average = times[node], csc_array(hstack(averages))


def _interpolation(moments: Array, kinks: Array | None) -> tuple[Array, csr_array]:
    """Return the nodes, and the map from values there to these ascending times."""
    panel = np.arange(len(moments))
    if kinks is not None:
        last = np.searchsorted(kinks, moments, "right") - 1
        level = np.frexp(np.maximum(moments - kinks[last], 1e-300))[1]
        panel = np.cumsum(np.r_[0, (np.diff(last) != 0) | (np.diff(level) != 0)])
    counts = np.bincount(panel)
    is_dense = counts > len(_POINTS)
    ends, sizes = np.cumsum(counts), np.minimum(counts, len(_POINTS))
    low, high = moments[ends - counts], moments[ends - 1]
    dense, is_node = is_dense[panel], is_dense.repeat(sizes)
    nodes = np.empty(sizes.sum())
    nodes[~is_node] = moments[~dense]
    nodes[is_node] = (
        low[is_dense, None] + np.outer((high - low)[is_dense], _POINTS + 1) / 2
    ).ravel()
    dense_panel = panel[dense]
    places = 2 * (moments[dense] - low[dense_panel]) / (high - low)[dense_panel] - 1
    lengths = np.where(dense, len(_POINTS), 1)
    in_dense = dense.repeat(lengths)
    weights, columns = np.ones(len(in_dense)), np.empty(len(in_dense), int)
    weights[in_dense] = (chebyshev.chebvander(places, len(_POINTS) - 1) @ _TO_WEIGHTS).ravel()
    first_nodes = np.cumsum(sizes) - sizes
    columns[in_dense] = (first_nodes[dense_panel, None] + np.arange(len(_POINTS))).ravel()
    columns[~in_dense] = np.flatnonzero(~is_node)
    return nodes, csr_array((weights, columns, np.r_[0, np.cumsum(lengths)]))
