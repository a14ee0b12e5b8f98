"""From what the scanner measured, in any order, to points on the map in the order of time."""

from collections import Counter
from dataclasses import fields, replace

import numpy as np

from onboard.navigation.poses import PoseBuffer
from onboard.navigation.queues import AwaitingPoses, InOrder
from onboard.navigation.stations import Stations, curvature_m, shrinkage, stations
from shared.arrays import Floats
from shared.coordinates import metric_crs, transform_many
from shared.messages import Echoes, LidarPacket, LidarPoints, PointBatch, SensorMessage
from shared.rig import Mount
from shared.timescale import SECOND_NS

# Packets are placed together in runs of this long, which shares the cost of finding their poses.
RUN_NS = SECOND_NS // 4
# Between knots the rotation is linear: at 60 degrees a second that is 1 cm wrong at 1 km.
KNOT_S = 0.01
# Across a longer gap an aircraft's roll is unknown by tenths of a degree, which is metres.
MAX_POSE_GAP_S = 0.6
# An echo further than this from its packet's time, or from the scanner, is a damaged value.
MAX_AFTER_S = 10.0
MAX_RANGE_M = 20_000.0
# A second of the fastest scanners' packets, and the runs of several scanners in five seconds.
MAX_HELD_PACKETS = 20_000
MAX_HELD_RUNS = 100

Scan = LidarPacket | PointBatch


class PointPlacer:
    """Gives all of a flight's LiDAR data as batches in one CRS."""

    def __init__(self, poses: PoseBuffer) -> None:
        self._poses = poses
        self._in_order: InOrder[Scan] = InOrder(MAX_HELD_PACKETS)
        self._awaiting: AwaitingPoses[list[LidarPacket] | PointBatch] = AwaitingPoses(
            poses, MAX_HELD_RUNS
        )
        self._run: list[LidarPacket] = []
        self._last: Scan | None = None
        self._crs: str | None = None
        self._returns = 0
        self._lost: Counter[str] = Counter()

    def step(self, message: SensorMessage) -> list[PointBatch]:
        now_ns = getattr(message, "time_ns", 0)
        if isinstance(message, PointBatch) and not message.timed:
            self._returns += len(message.points)
            return self._placed([message])
        if isinstance(message, Scan):
            self._gather(self._in_order.step(now_ns, message))
        return self._placed(self._awaiting.take(now_ns))

    def finish(self) -> list[PointBatch]:
        self._gather(self._in_order.finish())
        self._close_run()
        return self._placed(self._awaiting.finish())

    def warnings(self) -> list[str]:
        lost = +self._lost
        if not lost:
            return self._poses.warnings()
        causes = ", ".join(f"{count} {cause}" for cause, count in lost.items())
        summary = f"{lost.total()} of {self._returns} LiDAR returns could not be placed: {causes}"
        return [*self._poses.warnings(), summary]

    def _gather(self, scans: list[Scan]) -> None:
        for scan in scans:
            values = _telling_column(scan)
            if self._last and _is_repeat(scan, self._last):
                continue
            self._returns += len(values)
            if self._last and scan.time_ns < self._last.time_ns:
                self._lost["came too late to be put in order"] += len(values)
                continue
            self._last = scan
            if isinstance(scan, PointBatch):
                self._close_run()
                self._awaiting.put(scan, None)
                continue
            if self._run and scan.time_ns - self._run[0].time_ns >= RUN_NS:
                self._close_run()
            self._run.append(scan)

    def _close_run(self) -> None:
        run, self._run = self._run, []
        if run:
            after_s = run[-1].echoes.after_s
            last_s = float(after_s.max(initial=0, where=after_s < MAX_AFTER_S))
            self._awaiting.put(run, (run[0].time_ns, run[-1].time_ns + round(last_s * SECOND_NS)))

    def _placed(self, items: list[list[LidarPacket] | PointBatch]) -> list[PointBatch]:
        batches = [
            self._in_flight_crs(item) if isinstance(item, PointBatch) else self._place_run(item)
            for item in items
        ]
        return [batch for batch in batches if batch]

    def _in_flight_crs(self, batch: PointBatch) -> PointBatch | None:
        points = batch.points
        if not (sound := np.isfinite(points.x_m + points.y_m + points.z_m)).all():
            self._lost["had no usable position"] += int((~sound).sum())
            points = points.take(sound)
        if self._crs is None:
            if not len(points):
                return None
            self._crs = metric_crs(batch.crs, points.x_m[0], points.y_m[0])
        x_m, y_m = transform_many(points.x_m, points.y_m, batch.crs, self._crs)
        return replace(batch, crs=self._crs, points=replace(points, x_m=x_m, y_m=y_m))

    def _place_run(self, run: list[LidarPacket]) -> PointBatch | None:
        time_ns = run[0].time_ns
        parts = [
            self._place(time_ns, _joined([p for p in run if p.mount == mount], time_ns), mount)
            for mount in dict.fromkeys(packet.mount for packet in run)
        ]
        if not (placed := [part for part in parts if part]) or self._crs is None:
            return None
        columns = ([getattr(part, f.name) for part in placed] for f in fields(LidarPoints))
        points = LidarPoints(*map(np.concatenate, columns)) if placed[1:] else placed[0]
        return PointBatch(time_ns, self._crs, points, self._poses.datum)

    def _place(self, time_ns: int, echoes: Echoes, mount: Mount) -> LidarPoints | None:
        sound = (echoes.range_m > 0) & (echoes.range_m < MAX_RANGE_M)
        sound &= (echoes.after_s >= 0) & (echoes.after_s < MAX_AFTER_S)
        sound &= np.isfinite(echoes.across_rad + echoes.ahead_rad)
        if not sound.all():
            self._lost["had no usable range, angle or time"] += int((~sound).sum())
            echoes = echoes.take(sound)
        if not len(echoes):
            return None
        if (np.diff(echoes.after_s) < 0).any():
            echoes = echoes.take(np.argsort(echoes.after_s, kind="stable"))
        first_s, last_s = float(echoes.after_s[0]), float(echoes.after_s[-1])
        knots_s = np.linspace(first_s, last_s + 1e-6, int((last_s - first_s) / KNOT_S) + 2)
        knots_ns = time_ns + np.round(knots_s * SECOND_NS).astype(np.int64)
        poses, known = self._poses.at(knots_ns, MAX_POSE_GAP_S)
        if not known.all():
            bridged = np.repeat(known[:-1] & known[1:], np.diff(_cuts(echoes, knots_s)))
            cause = "had no pose (navigation/poses was missing, late or broken off)"
            self._lost[cause] += int((~bridged).sum())
            echoes = echoes.take(bridged)
        if not len(echoes):
            return None
        self._crs = self._crs or self._poses.first_zone()
        return georeference(echoes, knots_s, stations(poses, mount, self._crs))


def georeference(echoes: Echoes, knots_s: Floats, at_knots: Stations) -> LidarPoints:
    """`echoes` are in the order of time, and within the knots."""
    level_m = echoes.range_m * np.cos(echoes.ahead_rad)
    beam_m = np.ones((4, len(echoes)), np.float32)
    beam_m[0] = echoes.range_m * np.sin(echoes.ahead_rad)
    beam_m[1] = level_m * np.sin(echoes.across_rad)
    beam_m[2] = level_m * np.cos(echoes.across_rad)

    # Single precision is safe for offsets from a place on the way.
    origin_m = at_knots.place_m[len(knots_s) // 2]
    shift_m = (at_knots.place_m - origin_m)[:, :, None]
    matrices = np.concatenate([at_knots.grid_from_sensor, shift_m], axis=2)
    rates = (np.diff(matrices, axis=0) / np.diff(knots_s)[:, None, None]).astype(np.float32)
    offset_m = np.empty((3, len(echoes)), np.float32)
    cuts = _cuts(echoes, knots_s)
    for knot, matrix in enumerate(matrices[:-1].astype(np.float32)):
        rows = slice(cuts[knot], cuts[knot + 1])
        since_s = echoes.after_s[rows] - np.float32(knots_s[knot])
        offset_m[:, rows] = matrix @ beam_m[:, rows] + rates[knot] @ beam_m[:, rows] * since_s

    east_m, north_m, up_m = offset_m
    z_m = up_m + np.float32(origin_m[2]) + curvature_m(east_m, north_m)
    scale = shrinkage(z_m)
    x_m, y_m = origin_m[0] + east_m * scale, origin_m[1] + north_m * scale
    return LidarPoints(x_m, y_m, z_m, echoes.after_s, echoes.intensity, echoes.last)


def _cuts(echoes: Echoes, knots_s: Floats) -> list[int]:
    """The first row of each stretch between knots, and the end of the last."""
    inner = np.searchsorted(echoes.after_s, knots_s[1:-1].astype(np.float32))
    return [0, *inner.tolist(), len(echoes)]


def _joined(packets: list[LidarPacket], time_ns: int) -> Echoes:
    columns = {f.name: [getattr(p.echoes, f.name) for p in packets] for f in fields(Echoes)}
    columns["after_s"] = [p.echoes.after_s + (p.time_ns - time_ns) / SECOND_NS for p in packets]
    return Echoes(**{name: np.concatenate(parts) for name, parts in columns.items()})


def _is_repeat(scan: Scan, last: Scan) -> bool:
    same_time = scan.time_ns == last.time_ns
    return same_time and np.array_equal(_telling_column(scan), _telling_column(last))


def _telling_column(scan: Scan) -> Floats:
    return scan.echoes.range_m if isinstance(scan, LidarPacket) else scan.points.x_m
