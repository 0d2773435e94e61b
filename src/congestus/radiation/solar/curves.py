"""The line of clouds, one for each radius, that all give the observed visible reflectance.

Along this line the absorbing bands depend on radius alone. The retrieval looks for the place where
it meets an observation, and the phase test for how near it comes.
"""

from typing import NamedTuple

import numpy as np

from congestus.core.kernels import Single, inlined
from congestus.radiation.solar import grid
from congestus.radiation.solar.lanes import (
    ALL,
    WIDTH,
    Lanes,
    below,
    fill,
    lane,
    maximum,
    minimum,
    select,
)
from congestus.radiation.solar.model import Column, Signal, no_signal, signal

_F = np.float32
_BRIGHTNESS = (grid.THICKNESSES / (grid.THICKNESSES + grid.HALF_BRIGHT)).astype(_F)


class Curve(NamedTuple):
    position: Lanes
    """Optical thickness, counted in nodes."""
    slope: Lanes
    """Of visible reflectance, against position."""
    from_ground: Lanes
    first_node: int
    last_node: int
    stride: int
    too_thin: int
    """The bits of the radii at which even the thinnest cloud is too bright."""
    too_thick: int


@inlined
def thickness_at(position: Single) -> Single:
    node = max(min(int(position), grid.TOP_NODE - 1), 0)
    share = _BRIGHTNESS[node] + (position - _F(node)) * (_BRIGHTNESS[node + 1] - _BRIGHTNESS[node])
    return _F(grid.HALF_BRIGHT) * share / (_F(1) - share)


@inlined
def bent(values: Lanes, log_radii: Lanes, node: int, weight: Single) -> tuple[Single, Single]:
    """Return `values` between two radii, and their slope against `weight`.

    The curve is a monotone cubic. With straight lines, the slope would change at every node, and
    histograms of the retrieved radius would have steps there.
    """
    low, width = lane(values, node), lane(log_radii, node + 1) - lane(log_radii, node)
    step = lane(values, node + 1) - low
    first = _slope(values, log_radii, node) * width - step
    last = _slope(values, log_radii, node + 1) * width - step
    rest = _F(1) - weight
    bulge = first * rest - last * weight
    slope = step + (rest - weight) * bulge - weight * rest * (first + last)
    return low + weight * (step + rest * bulge), slope


@inlined
def _slope(values: Lanes, log_radii: Lanes, node: int) -> Single:
    """Return the slope of the parabola through three nodes, limited so that no peak is added."""
    middle = min(max(node, 1), WIDTH - 2)
    left, centre, right = (
        lane(log_radii, middle - 1),
        lane(log_radii, middle),
        lane(log_radii, middle + 1),
    )
    before = (lane(values, middle) - lane(values, middle - 1)) / (centre - left)
    after = (lane(values, middle + 1) - lane(values, middle)) / (right - centre)
    slope = before + (after - before) * (_F(2) * lane(log_radii, node) - left - centre) / (
        right - left
    )
    before, after = (before if node < WIDTH - 1 else after), (after if node else before)
    if slope * before <= 0 or slope * after <= 0:
        return _F(0)
    return slope * min(_F(1), _F(3) * min(before / slope, after / slope))


@inlined
def _first_guess(visible: Column, observed: Single, is_ice: bool) -> int:
    """Return a node near the answer.

    Glint is left out. Two thicknesses can fit there, and the search then meets the greater first.
    """
    surface = min(visible.ground.spherical, visible.ground.reflectance)
    background = visible.air.path + surface * visible.air.direct
    excess = max((observed - background) / visible.air.direct, _F(0.005))
    backscatter = (_F(0.042) if is_ice else _F(0.028)) * visible.geometry.air_mass
    thickness = excess / (backscatter * max(_F(1) - observed, _F(0.08)))
    node = int(np.log(thickness / _F(grid.THINNEST)) / _F(grid.LOG_THICKNESS_STEP) + _F(0.5))
    return max(min(node, grid.TOP_NODE), 0)


@inlined
def match_visible(visible: Column, observed: Single, is_ice: bool, stride: int) -> Curve:
    """Find, for every radius, the thickness that gives the `observed` reflectance.

    A `stride` of 2 uses every second node, which is quicker and good to 2 % in thickness.
    """
    start = _first_guess(visible, observed, is_ice) // stride * stride
    position, slope, from_ground = fill(grid.TOP_NODE), fill(0), fill(0)
    at_start = signal(visible, start)
    too_thick = below(at_start.reflectance, observed)
    too_thin = ALL & ~too_thick
    first = last = node = start
    previous = at_start

    # Walk down until no radius is too bright, then up until none is too dark.
    while (too_thin and first > 0) or (too_thick and last < grid.TOP_NODE):
        descending = too_thin != 0 and first > 0
        if descending:
            node = first = first - stride
        else:
            previous = at_start if last == start else previous
            node = last = last + stride
        current = signal(visible, node)
        darker = below(current.reflectance, observed)
        crossed = too_thin & darker if descending else too_thick & ~darker
        rise = (current.reflectance - previous.reflectance) * ((-1 if descending else 1) / stride)
        position = select(crossed, node + (observed - current.reflectance) / rise, position)
        slope = select(crossed, rise, slope)
        mean = 0.5 * (current.from_ground + previous.from_ground)
        from_ground = select(crossed, mean, from_ground)
        too_thin &= ~crossed
        too_thick &= ~crossed
        previous = current
    position = select(too_thin, first, position)
    return Curve(position, slope, from_ground, first, last, stride, too_thin, too_thick)


@inlined
def follow(band: Column, curve: Curve) -> tuple[Signal, Lanes]:
    """Return a band's signal along `curve`, and the slope of its reflectance against position."""
    result, slope = no_signal(), fill(0)
    for node in range(curve.first_node, curve.last_node + 1, curve.stride):
        offset = (curve.position - node) * (1 / curve.stride)
        rising, falling = (
            below(offset, 0) & ~below(offset, -1),
            below(offset, 1) & ~below(offset, 0),
        )
        if rising | falling:  # the search may have passed nodes that no radius needs
            weight = maximum(minimum(1 + offset, 1 - offset), 0)
            here = signal(band, node)
            result = Signal(
                result.reflectance + weight * here.reflectance,
                result.from_ground + weight * here.from_ground,
                result.emissivity + weight * here.emissivity,
                result.transmittance + weight * here.transmittance,
            )
            slope = slope + here.reflectance * select(rising, 1, select(falling, -1, 0))
    return result, slope * (1 / curve.stride)


@inlined
def thickest() -> Curve:
    """Return the curve on which every radius has the table's greatest thickness."""
    return Curve(fill(grid.TOP_NODE), fill(0), fill(0), grid.TOP_NODE, grid.TOP_NODE, 1, 0, ALL)
