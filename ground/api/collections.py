"""The GeoJSON routes under /api/v1."""

import time
from collections.abc import Iterable
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request
from fastapi.responses import JSONResponse

from ground.api.selection import Selection, read_selection
from ground.links import Links
from ground.records.aircraft import aircraft_records
from ground.records.record import Record, feature, geometry
from ground.records.roads import road_records
from ground.records.traffic import traffic_records
from ground.records.vehicles import vehicle_records, vehicles_in_view
from ground.store import Snapshot, Store

Selected = Annotated[Selection, Depends(read_selection)]


class GeoJSONResponse(JSONResponse):
    media_type = "application/geo+json"


def collection_routes(store: Store, links: Links, drive_on: str) -> APIRouter:
    router = APIRouter(
        default_response_class=GeoJSONResponse,
        responses={"4XX": {"description": "400: a parameter cannot be used; `detail` says why"}},
    )

    @router.get("/traffic")
    def traffic(request: Request, selection: Selected) -> GeoJSONResponse:
        """Density, speed and flow for each segment, direction, lane and time window."""
        with store.snapshot() as snapshot:
            records = traffic_records(snapshot, selection.period, latest=selection.latest)
            return GeoJSONResponse(_page(records, snapshot, selection, request))

    @router.get("/vehicles")
    def vehicles(request: Request, selection: Selected) -> GeoJSONResponse:
        """Every vehicle once or, with `latest`, those in view and where they are."""
        with store.snapshot(traffic=False) as snapshot:
            source = vehicles_in_view if selection.latest else vehicle_records
            records = source(snapshot, selection.period)
            return GeoJSONResponse(_page(records, snapshot, selection, request))

    @router.get("/events")
    def events(request: Request, selection: Selected) -> GeoJSONResponse:
        """Always empty: this release detects no events."""
        with store.snapshot(traffic=False) as snapshot:
            return GeoJSONResponse(_page((), snapshot, selection, request))

    @router.get("/aircraft")
    def aircraft(request: Request, selection: Selected) -> GeoJSONResponse:
        """Each aircraft at the centre of its last footprint, with its flight and link."""
        with store.snapshot(traffic=False) as snapshot:
            records = aircraft_records(snapshot, links.all(), time.monotonic(), selection.period)
            return GeoJSONResponse(_page(records, snapshot, selection, request))

    @router.get("/roads")
    def roads(request: Request, selection: Selected) -> GeoJSONResponse:
        """The centrelines that flights have met. They have no time, so every `datetime` matches."""
        with store.snapshot(traffic=False) as snapshot:
            page = _page(road_records(snapshot), snapshot, selection, request)
            return GeoJSONResponse(page | {"drive_on": drive_on})

    return router


def _page(
    records: Iterable[Record], snapshot: Snapshot, selection: Selection, request: Request
) -> dict[str, Any]:
    current_keys = {stored.key for stored in snapshot.current_flights.values()}
    end = selection.offset + selection.limit
    features = []
    matched = 0
    for record in records:
        if selection.area is not None and not selection.area.intersects(
            record.on_globe(record.shape)
        ):
            continue
        if selection.offset <= matched < end:
            features.append(_feature(record, current_keys))
        matched += 1
    urls = {"self": request.url}
    if end < matched:
        urls["next"] = request.url.include_query_params(offset=end)
    return {
        "type": "FeatureCollection",
        "numberMatched": matched,
        "numberReturned": len(features),
        "links": [
            {"rel": rel, "type": GeoJSONResponse.media_type, "href": str(url)}
            for rel, url in urls.items()
        ],
        "features": features,
    }


def _feature(record: Record, current_keys: set[int]) -> dict[str, Any]:
    properties: dict[str, Any] = {
        **record.values,
        **{name: value for name, value in record.origin.items() if name not in record.values},
        "georeferenced": record.georeferenced,
        "current": any(stored.key in current_keys for stored in record.flights),
    }
    for name, shape in record.other_shapes.items():
        properties[name] = geometry(record.on_globe(shape))
    return feature(record.on_globe(record.shape), properties)
