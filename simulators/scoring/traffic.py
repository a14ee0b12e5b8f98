"""Scores of traffic.csv against the truth."""

from functools import cache

import numpy as np

from shared.arrays import Bools, Floats
from shared.errors import InputError
from shared.messages import Direction, Road
from shared.roads.line import RoadLine
from shared.timescale import SECOND_NS
from simulators.scoring import measures
from simulators.scoring.coverage import Looks
from simulators.scoring.edie import Cell, ObservedTraffic, Way
from simulators.scoring.measures import Scores
from simulators.scoring.sheet import Sheet
from simulators.scoring.truth import Truth

_MEASURES = {"density_veh_km": "density_sd", "flow_veh_h": "flow_sd"}


def score_traffic(truth: Truth, looks: Looks, rows: Sheet, roads: list[Road]) -> Scores:
    """`roads` are the reported lines in the site's coordinates."""
    cells = _true_cells(truth, looks, rows, {road.id: road for road in roads})
    seen = np.array([cell is not None for cell in cells], bool)
    whole = rows.lower("lane") == "all"
    true = {name: np.array([getattr(cell, name, np.nan) for cell in cells]) for name in _MEASURES}
    reported = {name: rows.numbers(name) for name in _MEASURES}
    observed_m = rows.numbers("observed_m", required=True)
    ways = np.array([_way_name(truth, cell) for cell in cells], str)
    groups = {"all": seen} | {way: seen & (ways == way) for way in sorted(set(ways[seen].tolist()))}
    totals = {
        way: _totals(true, reported, observed_m, among & whole) for way, among in groups.items()
    }
    by_row = {
        f"{name}{suffix}": measures.errors(
            (reported[name] - true[name])[kind], rows.numbers(sd)[kind]
        )
        for suffix, kind in (("", seen & whole), ("_per_lane", seen & ~whole))
        for name, sd in _MEASURES.items()
    }
    return {
        "traffic_total": totals,
        "traffic_row_error": by_row,
        "traffic_rows": {"scored": int(seen.sum()), "never_observed": int((~seen).sum())},
    }


def _true_cells(
    truth: Truth, looks: Looks, rows: Sheet, roads: dict[str, Road]
) -> list[Cell | None]:
    traffic = ObservedTraffic(truth, looks)

    @cache
    def way(road_id: str, backward: bool) -> Way:
        if road_id not in roads:
            raise InputError(
                f"{rows.name} names the road {road_id!r}, which roads.geojson lacks; "
                "give the files of one run"
            )
        direction: Direction = "backward" if backward else "forward"
        return Way(traffic, RoadLine(roads[road_id]), direction)

    periods_s = [(rows.times_ns(end) - truth.start_ns) / SECOND_NS for end in ("start", "end")]
    return [
        way(road_id, backward).cell(stretch_m, period_s, int(lane) if lane.isdecimal() else None)
        for road_id, backward, stretch_m, period_s, lane in zip(
            rows.words("road_id").tolist(),
            (rows.lower("direction") == "backward").tolist(),
            rows.points("from_m", "to_m").tolist(),
            np.column_stack(periods_s).tolist(),
            rows.words("lane").tolist(),
            strict=True,
        )
    ]


def _way_name(truth: Truth, cell: Cell | None) -> str:
    """A true road keeps its name where a change of lanes splits it into `east` and `east/2`."""
    if cell is None or cell.street < 0:
        return "no road"
    street = truth.site.streets[cell.street]
    return f"{street.road_id.partition('/')[0]} {street.direction}"


def _totals(
    true: dict[str, Floats], reported: dict[str, Floats], observed_m: Floats, among: Bools
) -> Scores:
    """Means over the rows, weighted by length. A flow that was not reported counts as none."""
    weight_m = observed_m[among]
    scores: Scores = {"observed_m": round(float(weight_m.sum()))}
    for name in _MEASURES:
        ours, theirs = (np.nansum(weight_m * side[name][among]) for side in (reported, true))
        word = name.partition("_")[0]
        scores[name] = measures.ratio(ours, weight_m.sum())
        scores[f"true_{word}"] = measures.ratio(theirs, weight_m.sum())
        scores[f"{word}_error"] = measures.ratio(ours - theirs, theirs)
    return scores
