"""Where a scenario puts its points and users."""

from dps_rrm.radio.topology import Layout
from dps_rrm.scenario.schema import Scenario


def layout_of(scenario: Scenario) -> Layout:
    """Where points and users go."""
    network, users = scenario.network, scenario.users
    return Layout(
        model=scenario.channel.model,
        sites=network.sites,
        users_per_sector=users.per_sector,
        isd_m=network.site_distance_m,
        bs_height_m=network.height_m,
        min_distance_m=network.min_distance_m,
        downtilt_deg=network.downtilt_deg,
        indoor_fraction=users.indoor_fraction,
        floors=users.floors,
        high_loss_fraction=users.high_loss_fraction,
        cars=users.cars,
        speed_kmh=users.speed_kmh,
        outdoor_speed_kmh=users.outdoor_speed_kmh,
        nodes_per_sector=scenario.nodes.per_sector,
        hotspot_fraction=users.hotspot_fraction,
        hotspot_radius_m=users.hotspot_radius_m,
    )
