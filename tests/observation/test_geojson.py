import json

import numpy as np
import pytest
import shapely
from shapely.geometry import shape

from congestus.observation.geojson import json_numbers, line_geometry, polygon_geometries


def assert_valid(geometry):
    """Check a polygon against RFC 7946, and return it as a shape."""
    whole = shape(geometry)
    assert whole.is_valid
    assert shapely.box(-180, -90, 180, 90).covers(whole)
    for part in shapely.get_parts(whole):
        assert part.exterior.is_ccw
        assert not any(hole.is_ccw for hole in part.interiors)
    return whole


def geometries(regions, groups=None):
    rings = [ring for region in regions for ring in region]
    owners = (np.repeat(range(len(parts)), list(map(len, parts))) for parts in (rings, regions))
    return polygon_geometries(np.concatenate(rings), *owners, groups)


def polygon_geometry(rings):
    """Return a region's geometry, made between two others."""
    before, geometry, after = geometries([[ring(0, 0, 1, 1)], rings, [ring(0, 0, 3, 1)]])
    assert (assert_valid(before).area, assert_valid(after).area) == (1, 3)
    return geometry


def ring(west, south, east, north):
    return np.array([(west, south), (west, north), (east, north), (east, south)], float)


@pytest.mark.parametrize("turn", [0, -360])
def test_a_polygon_and_its_hole_are_cut_at_180(turn):
    rings = [ring(175, 0, 185, 10), ring(179, 4, 181, 6), ring(182, 1, 183, 2)]
    whole = assert_valid(polygon_geometry([points + np.array([turn, 0]) for points in rings]))
    assert sorted(part.bounds[::2] for part in whole.geoms) == [(-180, -175), (175, 180)]
    assert whole.area == 100 - 4 - 1


def test_a_crossed_ring_is_mended_and_a_flat_one_dropped():
    assert assert_valid(polygon_geometry([np.array([(0.0, 0), (2, 2), (2, 0), (0, 2)])])).area == 2
    assert polygon_geometry([ring(0, 0, 1, 1e-7)]) is None


def test_lines():
    assert line_geometry([178, 179, -179, 179], [0, 1, 3, 5]) == {
        "type": "MultiLineString",
        "coordinates": [
            [[178, 0], [179, 1], [180, 2]],
            [[-180, 2], [-179, 3], [-180, 4]],
            [[180, 4], [179, 5]],
        ],
    }
    assert line_geometry([190, np.nan, 191], [0, 0, 1])["coordinates"] == [[-170, 0], [-169, 1]]
    assert line_geometry([179, 180], [0, 0])["coordinates"] == [[179, 0], [180, 0]]
    assert line_geometry([5, 5], [1, 1]) == {"type": "Point", "coordinates": [5, 1]}
    assert line_geometry([np.nan], [1]) is None


def test_the_regions_of_a_group_are_merged_only_where_they_meet():
    square = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    regions = [[square + np.array([east, 0])] for east in (0, 10, 5, 11)] + [[square * 0]]
    apart, joined, empty = geometries(regions, np.array([0, 1, 0, 1, 2]))
    assert (apart["type"], joined["type"], empty) == ("MultiPolygon", "Polygon", None)
    assert [assert_valid(one).area for one in (apart, joined)] == [2, 2]


def test_numbers_are_rounded_and_the_unknown_is_null():
    values = np.float32([1234.56, np.nan, np.inf])
    assert json.dumps(json_numbers(values, 1)) == "[1234.6, null, null]"
    assert json.dumps(json_numbers(values, -1)) == "[1230, null, null]"
