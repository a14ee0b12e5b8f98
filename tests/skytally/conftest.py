import json

import numpy as np
import pytest

from shared.coordinates import transform
from simulators.motorway import CRS, MotorwayFlight


@pytest.fixture(scope="session")
def flight():
    return MotorwayFlight(seed=11, duration_s=8, size_px=(1200, 500))


@pytest.fixture(scope="session")
def survey(flight, tmp_path_factory):
    """The flight as an operator has it: JPEGs with world files, and a road file in degrees."""
    folder = tmp_path_factory.mktemp("survey")
    (folder / "frames").mkdir()
    for frame in list(flight.messages())[1:-1]:
        path = folder / "frames" / frame.name
        path.write_bytes(frame.image.tobytes())
        a, b, c, d, e, f = frame.georeference.affine
        np.savetxt(path.with_suffix(".jgw"), [a, d, b, e, c, f], "%.10f")
    features = [
        {
            "type": "Feature",
            "properties": {"id": road.id, "oneway": "yes", "lanes": road.lanes},
            "geometry": {
                "type": "LineString",
                "coordinates": transform(road.points, CRS, "EPSG:4326").tolist(),
            },
        }
        for road in flight.road_map.roads
    ]
    (folder / "roads.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    return folder
