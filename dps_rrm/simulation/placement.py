"""Where a scenario puts its points and users."""

from dataclasses import replace

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.radio.sites import Hall, Sites, site_spacing
from dps_rrm.radio.topology import Layout
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sections.network import OFFICE_M, Network
from dps_rrm.scenario.sites import SiteList

_OUTDOOR_SPACING_M = (100.0, 5000.0)


def layout_of(scenario: Scenario) -> Layout:
    """Where points and users go."""
    network, users = scenario.network, scenario.users
    grid = Layout(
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
    if network.site_list is None:
        return grid
    sites = _own_sites(network.site_list, network, grid)
    return replace(grid, sites=len(sites.position), own_sites=sites)


def sector_power_dbm(scenario: Scenario) -> FloatArray:
    """Each sector's cap."""
    network = scenario.network
    if network.site_list is None:
        return np.full(network.num_sectors, network.power_dbm)
    return _given_or([sector.power_dbm for sector in network.site_list.sectors], network.power_dbm)


def _own_sites(listed: SiteList, network: Network, grid: Layout) -> Sites:
    """What the list leaves out is as on the grid."""
    xy = np.array([(site.x_m, site.y_m) for site in listed.sites])
    # Sionna's positions have single precision, which a national grid's millions would use up.
    origin = xy.mean(axis=0).round(-4)
    isd, usual_height, _ = grid.sizes_m
    spacing = site_spacing(xy, isd) if grid.isd_m is None else np.full(len(xy), isd)
    if grid.model != "inh":
        spacing = spacing.clip(*_OUTDOOR_SPACING_M)
    height = _given_or([site.height_m for site in listed.sites], usual_height)
    site = np.array([sector.site for sector in listed.sectors])
    usual_tilt = np.degrees(grid.tilt_at(spacing, height))[site]
    sites = Sites(
        origin=origin,
        position=np.column_stack([xy - origin, height]),
        spacing=spacing,
        site=site,
        azimuth=np.radians([(90 - sector.azimuth_deg) % 360 for sector in listed.sectors]),
        tilt=np.radians(_given_or([sector.tilt_deg for sector in listed.sectors], usual_tilt)),
    )
    if grid.model != "inh":
        return sites
    around = np.ptp(xy, axis=0) + np.median(spacing) if network.sites_file else OFFICE_M
    return Hall(**vars(sites), size=np.array(network.hall_m or around))


def _given_or(values: list[float | None], usual: FloatArray | float) -> FloatArray:
    given = np.array(values, float)
    return np.where(np.isnan(given), usual, given)
