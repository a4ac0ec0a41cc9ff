"""What a scenario's keys demand of each other."""

import math
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Protocol

from dps_rrm.scenario.sections.base import MAX_POINTS
from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.scenario.sections.channel import Channel
from dps_rrm.scenario.sections.csi import QUANTISED, Csi, array_fault
from dps_rrm.scenario.sections.network import OFFICE_M, Network, Nodes
from dps_rrm.scenario.sections.service import Coordination
from dps_rrm.scenario.sections.users import Users

MAX_USERS = 5_000
# The narrowest carriers of LTE and NR fill 77% of their channel.
LEAST_OCCUPIED_SHARE = 0.75
LEAST_OUTDOORS_M = {"site_distance_m": 100, "min_distance_m": 10, "height_m": 10}
OUTDOOR_KEYS = ("nodes.per_sector", "users.cars", "users.floors", "users.high_loss_fraction")


class Scenario(Protocol):
    """The parts of a scenario that constrain each other."""

    network: Network
    nodes: Nodes
    users: Users
    carrier: Carrier
    channel: Channel
    csi: Csi
    coordination: Coordination

    @property
    def schemes(self) -> tuple[str, ...]: ...
    @property
    def num_sectors(self) -> int: ...


def faults(scenario: Scenario, keys: Iterable[str]) -> Iterator[str]:
    """Each with its remedy. ``keys`` are the dotted names of all keys."""
    yield from _site_faults(scenario)
    yield from _hall_faults(scenario)
    yield from _size_faults(scenario)
    yield from _carrier_faults(scenario, keys)
    yield from _channel_faults(scenario)
    yield from _csi_faults(scenario)
    yield from _cluster_faults(scenario)


def _points(scenario: Scenario) -> int:
    return scenario.num_sectors * (1 + scenario.nodes.per_sector)


def _site_faults(scenario: Scenario) -> Iterator[str]:
    network = scenario.network
    if network.sites_file and scenario.channel.model == "file":
        yield "a channel file brings its own points; leave out network.sites_file"
    if not network.sites_file and (network.sites_columns or network.sites_decimal != "auto"):
        yield "network.sites_columns and network.sites_decimal need a network.sites_file"
    if (num_bs := _points(scenario)) > MAX_POINTS:
        yield (
            f"there are {num_bs} points and the limit is {MAX_POINTS}; lower nodes.per_sector or "
            "network.ceiling_rows, or use fewer sites in network.sites_file"
        )


def _hall_faults(scenario: Scenario) -> Iterator[str]:
    network = scenario.network
    if scenario.channel.model != "inh" or not network.site_list:
        if network.hall_m or network.ceiling_rows:
            yield 'network.hall_m and network.ceiling_rows need channel.model = "inh"'
        for name, least in LEAST_OUTDOORS_M.items():
            if (value := getattr(network, name)) is not None and value < least:
                yield f'network.{name} must be at least {least}, unless channel.model = "inh"'
        return
    for name in OUTDOOR_KEYS:
        if attrgetter(name)(scenario):
            yield f'{name} has no meaning with channel.model = "inh"; leave it out'
    if len({math.isnan(sector.azimuth_deg) for sector in network.site_list.sectors}) > 1:
        yield "indoors, network.sites_file must give an azimuth for every point or for none"
    axes = zip(*((site.x_m, site.y_m) for site in network.site_list.sites), strict=True)
    length, width = (max(axis) - min(axis) for axis in axes)
    hall = network.hall_m or (None if network.sites_file else OFFICE_M)
    if hall and (length > hall[0] or width > hall[1]):
        yield (
            f"the points span {length:g} by {width:g} m and the hall is {hall[0]:g} by "
            f"{hall[1]:g} m; enlarge network.hall_m"
        )


def _size_faults(scenario: Scenario) -> Iterator[str]:
    for scheme in scenario.schemes:
        if scenario.schemes.count(scheme) > 1:
            yield f"schemes names {scheme} twice; list each scheme once"
    if (num_ut := scenario.num_sectors * scenario.users.per_sector) > MAX_USERS:
        yield (
            f"users.per_sector gives {num_ut} users and the limit is {MAX_USERS}; "
            f"use at most {MAX_USERS // scenario.num_sectors}"
        )
    for name, section in (("network", scenario.network), ("nodes", scenario.nodes)):
        if scenario.network.cross_polarized and section.antennas > 1 and section.antennas % 2:
            yield f"{name}.antennas must be 1 or even while network.cross_polarized is true"
    network = scenario.network
    places = max(network.antennas // 2, 1) if network.cross_polarized else network.antennas
    if places % network.antenna_rows:
        what = "antennas" if places == network.antennas else "cross-polarized pairs"
        yield f"network.antenna_rows must divide a sector's {places} {what}"
    if scenario.users.max_streams > scenario.users.antennas and scenario.channel.model != "file":
        yield f"users.max_streams needs as many users.antennas; there are {scenario.users.antennas}"
    if scenario.users.hotspot_fraction > 0 and scenario.nodes.per_sector == 0:
        yield "users.hotspot_fraction needs nodes to gather around; set nodes.per_sector"


def _carrier_faults(scenario: Scenario, keys: Iterable[str]) -> Iterator[str]:
    carrier = scenario.carrier
    for name in keys:
        if name.endswith("_ms") and (ms := attrgetter(name)(scenario)) and ms % carrier.tti_ms:
            yield (
                f"{name} is {ms:g}; use a whole number of TTIs, which last {carrier.tti_ms:g} ms "
                f"at carrier.subcarrier_spacing_khz = {carrier.subcarrier_spacing_khz}"
            )
    occupied_mhz, bandwidth_mhz = carrier.prbs * carrier.prb_hz / 1e6, carrier.bandwidth_mhz
    if bandwidth_mhz and not LEAST_OCCUPIED_SHARE <= occupied_mhz / bandwidth_mhz <= 1:
        yield (
            f"carrier.prbs span {occupied_mhz:g} MHz and must fill {LEAST_OCCUPIED_SHARE:.0%} to "
            f"100% of carrier.bandwidth_mhz, which is {bandwidth_mhz:g}; change the two together"
        )


def _channel_faults(scenario: Scenario) -> Iterator[str]:
    channel = scenario.channel
    if channel.model == "rma" and scenario.users.high_loss_fraction > 0:
        yield 'channel.model = "rma" has only low-loss buildings; set users.high_loss_fraction = 0'
    if channel.model != "file":
        if channel.file:
            yield 'channel.file would be ignored; set channel.model = "file" to replay it'
        for name in ("gain_db", "fft_size", "antennas_per_point", "gain_window_ms"):
            if getattr(channel, name):
                yield f'channel.{name} would be ignored; it needs channel.model = "file"'
        return
    if not channel.file:
        yield 'channel.model = "file" needs a path in channel.file'
    if scenario.nodes.per_sector:
        yield "a channel file brings its own points; set nodes.per_sector = 0"
    if scenario.users.moving:
        yield "a channel file brings its own movement; set users.moving = false"
    if "cscb-location" in scenario.schemes:
        yield "a channel file has no positions; set schemes to a list without cscb-location"
    if scenario.coordination.clusters not in ("network", "list"):
        yield 'a channel file has no sites; set coordination.clusters to "network" or "list"'


def _csi_faults(scenario: Scenario) -> Iterator[str]:
    """Say why the feedback does not suit the arrays, and what would."""
    csi, network = scenario.csi, scenario.network
    if csi.feedback not in QUANTISED:
        return
    if csi.feedback != "codebook" and not network.cross_polarized:
        yield (
            f'csi.feedback = "{csi.feedback}" is for cross-polarized antennas; '
            "set network.cross_polarized = true"
        )
    if scenario.channel.model == "file":
        return
    if fault := array_fault(csi, network.antennas, network.antenna_rows):
        yield f"network.antennas is {network.antennas}{fault}"
    if scenario.nodes.per_sector and (fault := array_fault(csi, scenario.nodes.antennas, None)):
        yield f"nodes.antennas is {scenario.nodes.antennas}{fault}"
    if csi.feedback == "type2" and network.antennas == 4 and csi.beams not in (None, 2):
        yield f"csi.beams is {csi.beams}, but Type II has 2 beams with 4 antennas; leave it out"


def _cluster_faults(scenario: Scenario) -> Iterator[str]:
    coordination = scenario.coordination
    if coordination.clusters != "list":
        if coordination.cluster_list:
            yield 'coordination.cluster_list would be ignored; set coordination.clusters = "list"'
    elif not coordination.cluster_list or not all(coordination.cluster_list):
        yield "coordination.cluster_list needs lists of points, such as [[0, 1, 2], [3, 4, 5]]"
    elif scenario.channel.model != "file":
        yield from partition_faults(coordination.cluster_list, _points(scenario))


def partition_faults(clusters: tuple[tuple[int, ...], ...], num_bs: int) -> Iterator[str]:
    """Say why ``clusters`` does not hold each of ``num_bs`` points exactly once."""
    rule = f"each of the points 0 to {num_bs - 1} belongs in exactly one cluster"
    seen: set[int] = set()
    for point in (point for cluster in clusters for point in cluster):
        if not 0 <= point < num_bs:
            yield f"coordination.cluster_list names point {point}; {rule}"
        if point in seen:
            yield f"coordination.cluster_list names point {point} twice; {rule}"
        seen.add(point)
    if missing := set(range(num_bs)) - seen:
        yield f"coordination.cluster_list leaves out point {min(missing)}; {rule}"
