import numpy as np
import pytest
import shapely
from scipy.spatial.distance import pdist

from onboard.camera.homography import shift
from onboard.camera.placement import place_after, place_alone
from shared.coordinates import project

CORNERS = np.array([[0.0, 0], [1600, 0], [1600, 1000], [0, 1000]])
STEP_PX = 130


@pytest.mark.parametrize("georeferenced", [True, False])
def test_slight_error_of_perspective_does_not_grow_along_a_flight(georeferenced):
    bent = np.array([[1, 0, 0], [0, 1, 0], [1e-7, 0, 1.0]])  # a quarter pixel at the far edge
    placement = place_alone(CORNERS, CORNERS * (0.2, -0.2))
    for number in range(1, 81):
        true_m = (CORNERS + np.array([STEP_PX * number, 0])) * (0.2, -0.2)
        before = placement.world_from_pixel
        placement = place_after(
            CORNERS,
            true_m if georeferenced else CORNERS * (0.2, -0.2),
            before @ shift((STEP_PX, 0)) @ bent,
            shapely.Polygon(project(before, CORNERS)),
            0.5 if georeferenced else None,
        )
    placed_m = project(placement.world_from_pixel, CORNERS)
    assert pdist(placed_m) == pytest.approx(pdist(true_m), abs=0.3)
    assert not georeferenced or np.abs(placed_m - true_m).max() < 0.5
