"""Any area that shapely can make is planned, or refused with a message."""

import numpy as np
import pytest
import shapely
from drawings import ROOMS, truth

import covbsm_utils as cb

pytestmark = pytest.mark.filterwarnings("ignore::covbsm_utils.InputWarning", "ignore:The target")


def odd_area(seed):
    """A union of buffers, with slivers, holes, hairline cracks and nearly equal corners."""
    rng = np.random.default_rng(seed)

    def stroke(width):
        line = shapely.linestrings(rng.uniform(0, (12, 8), (rng.integers(2, 4), 2)).round(seed % 3))
        return line.buffer(width, quad_segs=3, cap_style=rng.choice(["round", "flat", "square"]))

    def tiny():
        return 10 ** rng.uniform(-10, -2)

    area = shapely.union_all([stroke(rng.uniform(0.3, 3)) for _ in range(rng.integers(1, 4))])
    area = area | shapely.transform(area, lambda xy: xy + tiny())
    area = area | stroke(tiny()) | shapely.Point(rng.uniform(0, 12, 2)).buffer(tiny())
    return area - stroke(tiny()) - stroke(0.2) - area.centroid.buffer(rng.choice([tiny(), 1]))


def check_deployment(plan, **options):
    found = cb.deploy(cb.MultiWall(plan), n=3, step=1.0, **options)
    xy = found.beacons[["x", "y"]].to_numpy()
    assert len(xy) == 3
    assert shapely.dwithin(plan.area, shapely.points(xy), 1.0).all()
    assert len(plan.rooms) < 50


def test_corners_that_are_nearly_the_same():
    corners = [(0, 0), (12, 0), (12, 8), (12 - 1e-7, 8), (0, 8)]
    check_deployment(truth(ROOMS).with_area(shapely.Polygon(corners)))


@pytest.mark.parametrize("seed", range(24))
def test_random_unions_of_buffers_slivers_and_holes(seed):
    shift = np.array([5e5, 6e6]) * (seed % 4 == 3)
    area = shapely.transform(odd_area(seed), lambda xy: xy + shift)
    rings = shapely.get_rings(shapely.get_parts(area))
    lines = [ring.coords for ring in rings] if seed % 2 else [line + shift for line in ROOMS]
    walls = truth(lines)
    # The same shapes are the walls too, with the area given or inferred.
    check_deployment(walls if seed % 6 == 1 else walls.with_area(area))
