import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shared import wire
from shared.errors import MessageError
from shared.messages import CameraFrame, FlightStart, Road, RoadMap
from shared.rig import Georeference


def frame():
    image = np.arange(24, dtype=np.uint8).reshape(2, 4, 3)
    place = Georeference("EPSG:25832", (0.2, 0.0, 691234.125, 0.0, -0.2, 5334567.875))
    return CameraFrame(1_750_000_000_123_456_789, "ä.jpg", image, place)


def with_header(message, change):
    topic, header, *arrays = wire.encode(message)
    fields = msgpack.unpackb(header)
    change(fields)
    return [topic, msgpack.packb(fields), *arrays]


def test_frame_survives_with_every_digit():
    back = wire.decode(wire.encode(frame()))
    assert (back.time_ns, back.name) == (1_750_000_000_123_456_789, "ä.jpg")
    assert back.georeference == frame().georeference
    assert np.array_equal(back.image, frame().image)


def test_image_is_a_frame_of_its_own_and_is_never_copied():
    sent = frame()
    frames = wire.encode(sent)
    assert frames[0] == b"camera/frame" and len(frames) == 3
    assert np.shares_memory(wire.decode(frames).image, sent.image)


def test_nested_arrays_survive_packing_even_if_not_contiguous():
    points = np.array([[0.0, 10, 20], [5, 6, 7]]).T
    start = FlightStart("a", roads=RoadMap((Road("A9", points, oneway="backward"),), None))
    road = wire.unpack(wire.pack(start), FlightStart).roads.roads[0]
    assert road.points.tolist() == [[0, 5], [10, 6], [20, 7]] and road.directions == ("backward",)


def test_unknown_fields_are_ignored_and_missing_ones_take_their_default():
    def change(header):
        header["body"] = {"name": "x", "from_a_later_release": 1}

    assert wire.decode(with_header(FlightStart(), change)) == FlightStart("x")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda header: header.update(version=2), "wire version 2"),
        (lambda header: header["body"].pop("time_ns"), "time_ns"),
        (lambda header: header["body"].update(georeference=None), "georeference or a positive"),
        (lambda header: header["body"].update(image=b"abc"), "array of uint8"),
        (
            lambda header: header["body"].update(
                image=msgpack.ExtType(1, msgpack.packb([0, "|O", [3]]))
            ),
            "unsupported array",
        ),
        (
            lambda header: header["body"].update(
                image=msgpack.ExtType(1, msgpack.packb([0, "|u1", [999]]))
            ),
            "reshape",
        ),
    ],
)
def test_faulty_message_is_refused_with_its_cause(change, cause):
    with pytest.raises(MessageError, match=cause):
        wire.decode(with_header(frame(), change))


@pytest.mark.parametrize("frames", [[], [b"camera/frame"], [b"nonsense", b""]])
def test_incomplete_message_is_refused(frames):
    with pytest.raises(MessageError):
        wire.decode(frames)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.data())
def test_a_damaged_byte_gives_a_frame_or_a_message_error(data):
    packed = bytearray(wire.pack(frame()))
    packed[data.draw(st.integers(0, len(packed) - 1))] = data.draw(st.integers(0, 255))
    try:
        back = wire.unpack(bytes(packed), CameraFrame)
    except MessageError as error:
        assert "CameraFrame" in str(error)
    else:
        assert back.image.size == 24
