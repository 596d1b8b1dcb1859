"""This module handles the labels that say what each travel time is.

The labels also sort the times into curves, along which they change smoothly, such as one ridge on
one side of one source. An experiment chooses its own labels. Unless they name a source and a
receiver, the last label is the position along a curve, and the others say which curve it is.
"""

from collections.abc import Sequence

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.grid import Grid
from sparc2d.model.section import revolved

# Each label is on (measurement). Point sources have source_x, ridge and receiver_x, and in 3-D also
# source_y and receiver_y. A stack has filter, distance, component and r. Lengths are in Mm.
Labels = dict[str, Array]


def count_measurements(labels: Labels) -> int:
    """Return the number of measurements that have these labels."""
    first_label, *_ = labels.values()
    return len(first_label)


def joined_labels(sources: Sequence[Labels]) -> Labels:
    """Return several sets of labels, such as those of each source, joined end to end."""
    joined = {}
    for name in sources[0]:
        joined[name] = np.concatenate([labels[name] for labels in sources])
    return joined


def curves(labels: Labels) -> Array:
    """Return the number of each measurement's curve.

    In 3-D the two sides of a source face to and from the cell's axis. Sources that are equally far
    from the axis see the same round cell, and so share their curves.
    """
    if "receiver_x" not in labels:
        *_, position = labels.values()
        starts_a_curve = position == position[0]
        return np.cumsum(starts_a_curve) - 1

    if "source_y" in labels:
        sources_Mm, receivers_Mm = _ends_Mm(labels)
        source = abs(sources_Mm).round(3)
        outwards = ((receivers_Mm - sources_Mm) * sources_Mm.conj()).real  # their scalar product
        side = outwards < 0
    else:
        source = labels["source_x"]
        side = np.sign(labels["receiver_x"] - labels["source_x"])
    _, ridge = np.unique(labels["ridge"], return_inverse=True)
    _, curve = np.unique(np.column_stack([source, ridge, side]), axis=0, return_inverse=True)
    return curve.ravel()


def count_curves(labels: Labels) -> int:
    """Return the number of curves that the measurements lie on."""
    return int(curves(labels).max()) + 1


def smooth_patterns(labels: Labels, each: int) -> Array:
    """Return slow cosines along every curve, on (measurement, pattern), to test residuals against.

    `each` is the number of cosines for a curve, beginning with a constant. In 3-D a curve runs
    outwards from its source.
    """
    curve = curves(labels)
    if "source_y" in labels:
        sources_Mm, receivers_Mm = _ends_Mm(labels)
        position = abs(sources_Mm - receivers_Mm)
    else:
        position = np.arange(len(curve), dtype=float)

    patterns = []
    for number in np.unique(curve):
        members = np.flatnonzero(curve == number)
        members = members[np.argsort(position[members], kind="stable")]
        angle = np.pi * (np.arange(len(members)) + 0.5) / len(members)
        for order in range(min(each, len(members))):
            pattern = np.zeros(len(curve))
            pattern[members] = np.cos(order * angle)
            patterns.append(pattern)
    return np.transpose(patterns)


def paths_miss(labels: Labels, section: Grid, f: Array) -> bool:
    """Return whether the paths from sources to receivers miss over half of a known f(x)^2.

    `f` is the horizontal profile of the flow's stream function, on the columns of `section`. That
    is the 2-D grid, or in 3-D the plane through the cell's axis.
    """
    if "receiver_x" not in labels:
        return False
    box = section.volume or section  # the solver's grid
    f = revolved(section, f)
    sources_Mm, receivers_Mm = _ends_Mm(labels)
    surface_Mm = box.x_Mm + 1j * box.y_Mm[:, None]

    is_crossed = np.zeros(f.shape, bool)
    for source_Mm in np.unique(sources_Mm):
        own_receivers_Mm = receivers_Mm[sources_Mm == source_Mm]
        to_receivers_Mm = _shortest_Mm(own_receivers_Mm - source_Mm, box.width_Mm)
        to_points_Mm = _shortest_Mm(surface_Mm - source_Mm, box.width_Mm).reshape(f.shape)
        if box.ny:
            is_crossed |= abs(to_points_Mm) <= abs(to_receivers_Mm).max()
        else:
            left_Mm = to_receivers_Mm.real.min(initial=0)
            right_Mm = to_receivers_Mm.real.max(initial=0)
            is_crossed |= (left_Mm <= to_points_Mm.real) & (to_points_Mm.real <= right_Mm)
    return bool((f[is_crossed] ** 2).sum() < (f**2).sum() / 2)


def _shortest_Mm(offset_Mm: Array, width_Mm: float) -> Array:
    """Return offsets x + iy the shortest way round a periodic box."""
    half_Mm = width_Mm / 2
    x_Mm = (offset_Mm.real + half_Mm) % width_Mm - half_Mm
    y_Mm = (offset_Mm.imag + half_Mm) % width_Mm - half_Mm
    return x_Mm + 1j * y_Mm


def _ends_Mm(labels: Labels) -> tuple[Array, Array]:
    """Return the source and the receiver of each measurement, as x + iy."""
    sources_Mm = labels["source_x"] + 1j * labels.get("source_y", 0)
    receivers_Mm = labels["receiver_x"] + 1j * labels.get("receiver_y", 0)
    return sources_Mm, receivers_Mm
