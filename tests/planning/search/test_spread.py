"""The even spread, against exhaustive search and closed forms."""

import itertools

import numpy as np
import pytest
import shapely
from reference import rooms
from scipy.spatial.distance import cdist
from storeys import small_building

import covbsm_utils as cb

pytestmark = pytest.mark.filterwarnings("ignore::covbsm_utils.TargetWarning")
ELL = cb.Friis(cb.FloorPlan(area=shapely.box(0, 0, 30, 8) | shapely.box(0, 0, 8, 25)))


def mean_square(beacons, plan=ELL.plan):
    return cdist(np.asarray(beacons)[:, :2], plan.grid(0.25), "sqeuclidean").min(axis=0).mean()


@pytest.mark.parametrize(("seed", "n", "installed"), [(0, 1, 0), (1, 3, 0), (2, 4, 0), (3, 4, 2)])
def test_on_sites_it_is_the_best_of_all_choices(seed, n, installed):
    sites = np.random.default_rng(seed).choice(ELL.plan.grid(0.5), 12, replace=False)
    old, free = sites[:installed], sites[installed:]
    found = cb.deploy(ELL, free, method="spread", n=n, installed=old).beacons[["x", "y"]]
    best = min(mean_square([*old, *each]) for each in itertools.combinations(free, n - installed))
    assert mean_square(found) == pytest.approx(best, rel=0.005)


def test_without_sites_it_finds_the_middles_of_equal_parts_of_a_corridor():
    corridor = cb.Friis(cb.FloorPlan(area=shapely.box(0, 0, 60, 3)))
    found = cb.deploy(corridor, method="spread", n=5).beacons.sort_values("x")
    # From the middle of a rectangle, the mean square is a twelfth of its diagonal's square.
    least = (12**2 + 3**2) / 12
    assert mean_square(found[["x", "y"]], corridor.plan) == pytest.approx(least, rel=0.02)


def test_in_a_hall_it_comes_near_to_the_honeycomb():
    """No layout of the plane beats hexagons, whose mean square is 5 / (18 √3) of a cell's area."""
    hall = cb.FloorPlan(area=shapely.box(0, 0, 60, 50))
    found = cb.deploy(cb.Friis(hall), method="spread", n=40).beacons[["x", "y"]]
    assert 1 < mean_square(found, hall) / (5 / (18 * 3**0.5) * 3000 / 40) < 1.07


def test_it_serves_the_floor_that_needs_coverage_from_where_beacons_may_go():
    zones = {"no_coverage": shapely.box(0, 8, 8, 25), "no_mount": shapely.box(0, 0, 30, 6)}
    found = cb.deploy(ELL, method="spread", n=3, **zones).beacons
    assert found["y"].between(6, 6.1).all()


def test_without_a_count_one_beacon_less_would_not_cover():
    model = cb.MultiWall(rooms(5))
    found = cb.deploy(model, method="spread")
    assert found.targets_met
    assert not cb.deploy(model, method="spread", n=len(found.beacons) - 1).targets_met


@pytest.mark.parametrize("place", [rooms(3), small_building(slab="metal")], ids=["floor", "two"])
def test_every_deployment_knows_the_error_of_a_spread_of_as_many(place):
    model, sites = cb.MultiWall(place), cb.ceiling_sites(place, 2)
    huddled = cb.assess(model, sites.query("x < 4 and y < 4"), sites=sites)
    even = cb.deploy(model, sites, method="spread", n=len(huddled.beacons))
    assert huddled.spread_error == pytest.approx(even.expected_error, rel=0.01)
    assert huddled.summary()["spread_error_m"] == pytest.approx(huddled.spread_error, abs=0.01)
    assert huddled.spread_error < 0.9 * huddled.expected_error
