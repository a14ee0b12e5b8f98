"""The columns of the result files. Users' programs rely on names and order: only append."""


def _names(header: str) -> tuple[str, ...]:
    return tuple(header.split(","))


VEHICLES = _names(
    "vehicle_id,time,lon,lat,x_m,y_m,road_id,direction,lane,class,length_m,width_m,heading_deg,"
    "speed_kmh,speed_sd_kmh,parked,sensors,sightings"
)
SIGHTINGS = _names("vehicle_id,sensor,time,frame,col,row,lon,lat,x_m,y_m,score")
TRAFFIC = _names(
    "road_id,direction,from_m,to_m,lane,start,end,observed_m,vehicles,density_veh_km,density_sd,"
    "speed_kmh,speed_sd_kmh,flow_veh_h,flow_sd,level_of_service,speed_source"
)
EVENTS = _names("event_id,kind,start,end,lon,lat,road_id,direction,from_m,to_m,confidence")
