"""What people call their columns. Where a table has two names for one thing, the earlier wins."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

Names = Mapping[str, str]  # our name for a column, and the others that it goes by

LINKS = {
    "link": "link_id model_link_id id link_no link_number edge_id arc_id",
    "from": "from_node from_node_id from_id from_node_no a_node node_a init_node tail tail_node "
    "start_node f_node i_node source start origin u i",
    "to": "to_node to_node_id to_id to_node_no b_node node_b term_node head head_node "
    "end_node t_node j_node target end destination v j",
    "free_flow_time": "vdf_fftt1 vdf_fftt free_flow_travel_time fftt fft ff_time f_time free_time "
    "t0 travel_time time free_flow_time_min free_flow_time_sec time_min time_sec",
    "capacity": "vdf_cap1 vdf_cap cap link_capacity lane_capacity capacity_per_lane",
    "length": "distance dist len link_length length_km length_m length_mi length_ft",
    "speed": "free_speed free_flow_speed ffs speed_limit ff_speed speed_kph speed_mph",
    "b": "vdf_alpha1 vdf_alpha bpr_b bpr_alpha alpha",
    "power": "vdf_beta1 vdf_beta bpr_power bpr_beta beta",
    "toll": "vdf_toll1 vdf_toll",
    "preload": "background_volume vdf_preload1 vdf_preload",
    "lanes": "number_of_lanes num_lanes n_lanes permlanes",
    "link_type": "type",
    "allowed_uses": "allowed_use modes allowed_modes",
    "geometry": "wkt geom the_geom",
}
TRIPS = {
    "origin": "o_zone_id origin_zone origin_id orig_taz o_taz o_zone from_zone orig o from "
    "from_node from_node_id o_node_id source",
    "destination": "d_zone_id destination_zone destination_id dest_taz d_taz d_zone to_zone dest d "
    "to to_node to_node_id d_node_id target",
    "trips": "demand volume flow total od_flow count value",
    "class": "user_class class_name",
}
NODES = {
    "node": "node_id model_node_id id node_no n osmid",
    "x": "x_coord lon lng long longitude easting",
    "y": "y_coord lat latitude northing",
    "zone": "zone_id taz",
    "node_type": "",
    "is_centroid": "is_centroids centroid",
    "geometry": "wkt geom the_geom",
}
ZONES = {"zone": "zone_id taz taz_id node node_id id", "geometry": "boundary wkt"}
TURNS = {
    "from_link": "from_link_id ib_link_id in_link from_id",
    "to_link": "to_link_id ob_link_id out_link to_id",
    "from_node": "from_node_id a_node a",
    "node": "node_id via_node via_node_id via at_node b_node b",
    "to_node": "to_node_id c_node c",
    "penalty": "turn_penalty delay time",
    "allowed_uses": "",
    "class": "classes user_class class_name vehicle_class",
    "modes": "mode",
}
COUNTS = {
    "link": f"links link_ids {LINKS['link']}",
    "from": LINKS["from"],
    "via": "via_node via_node_id at_node",
    "to": LINKS["to"],
    "from_link": "from_link_id ib_link_id in_link",
    "to_link": "to_link_id ob_link_id out_link",
    "count": "counts link_count traffic_count observed observed_count obs_count observed_volume "
    "obs_volume observed_flow counted volume flow vehicles",
    "time": "observed_time obs_time travel_time journey_time time_min time_sec",
    "class": "user_class class_name vehicle_class",
    "station": "station_id site site_id counter counter_id sensor sensor_id",
    "screenline": "screenline_id",
    "held_out": "hold_out",
}
SHAPES = {"shape": "geometry_id shape_id", "geometry": "wkt"}
ROUTES = {
    "route": "route_id path_id",
    "links": "link_ids link_sequence",
    "nodes": "node_ids node_sequence",
}
SHAPEFILE_WIDTH = 10  # the letters that a shapefile keeps of a column's name

_BRACKETS = re.compile(r"(?<=\S)\s*[(\[]([^()\[\]]*)[)\]]\s*$")


def plain(name: object) -> str:
    """A name in lower case with underscores, and without its unit: "Length (km)" is `length`."""
    return re.sub(r"\W+", "_", _BRACKETS.sub("", str(name).strip()).casefold()).strip("_")


@lru_cache(maxsize=4096)
def _plain_title(cell: str) -> str:
    """The search for a header tries the same cells under each separator."""
    return plain(cell) if len(cell) < 200 else ""


def unit(name: object) -> str:
    """What a column's name has in brackets."""
    found = _BRACKETS.search(str(name))
    return found[1].strip() if found else ""


def recognise(header: Iterable[object], names: Names) -> dict[str, str]:
    """For each of `names` that the header has, the plain name that it has there."""
    titles = [str(title) for title in header]
    present = {name.replace("_", ""): name for name in map(_plain_title, titles)}
    found = {}
    for ours, others in names.items():
        spellings = f"{ours} {others}".replace("_", "").split()
        if not present.keys().isdisjoint(spellings):
            found[ours] = next(present[name] for name in spellings if name in present)
    for title in titles:
        if len(title) == SHAPEFILE_WIDTH and plain(title) not in found.values():
            meanings = _begun_by(title.lower(), names)
            if len(meanings) == 1:
                found.setdefault(meanings[0], plain(title))
    if "from" in names and not {"from", "to"} & set(found) and {"a", "b"} <= set(present):
        rest = recognise(set(present.values()) - {"a", "b"}, names)
        return rest | {"from": "a", "to": "b"}
    return found


def _begun_by(cut: str, names: Names) -> list[str]:
    """Those of our names that have a longer spelling which a shapefile would cut to this."""
    return [
        ours
        for ours, others in names.items()
        if any(each.startswith(cut) and each != cut for each in (ours, *others.split()))
    ]
