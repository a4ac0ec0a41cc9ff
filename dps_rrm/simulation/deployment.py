"""One drop's points, users and channel: what all schemes share."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.radio.channel import Channel
from dps_rrm.radio.recent import Recent
from dps_rrm.radio.routes import speeds_of
from dps_rrm.radio.topology import Topology, drop_topology
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.simulation.clusters import cluster_of_points
from dps_rrm.simulation.handover import Cells, EventA3, Serving, StrongestCell
from dps_rrm.simulation.parameters import noise_per_prb_w, radio_of
from dps_rrm.simulation.placement import layout_of, sector_power_dbm
from dps_rrm.simulation.replay import ReplayedChannel


@dataclass(frozen=True)
class Deployment:
    """A network, drawn or replayed.

    Attributes:
        carrier: Turns times into TTIs.
        channel: The true channel of any TTI.
        users: A row a user, with its position and whether it is ``counted``.
        points: A row a point, with its position, kind, site, cluster and cap.
        antennas: ``[num_bs]``.
        cells: Sectors, or a file's points: what arrivals and spectral efficiency refer to.
        topology: Where the users are at TTI 0; a file has none.
        bias_db: Range expansion, ``[num_bs]``.
        handover: Chooses the serving cells.
    """

    carrier: Carrier
    channel: Channel | ReplayedChannel
    users: pd.DataFrame
    points: pd.DataFrame
    antennas: IntArray
    cells: int
    topology: Topology | None
    bias_db: FloatArray
    handover: EventA3 | StrongestCell
    # Every TTI until the next CSI report asks for the same distances.
    _distances: Recent[FloatArray] = field(default_factory=lambda: Recent(1))

    def gain_at(self, tti: int) -> FloatArray:
        """Long-term power gain of a pair of antennas, ``[num_ut, num_bs]``."""
        return self.channel.gain_at(tti)

    def topology_at(self, tti: int) -> Topology | None:
        """With the users where they are in this TTI."""
        return self.channel.topology_at(tti) if isinstance(self.channel, Channel) else None

    def distance_at(self, tti: int) -> FloatArray | None:
        """``[num_ut, num_bs]``, for association by location; a file has none."""
        if not isinstance(channel := self.channel, Channel):
            return None
        return self._distances.get(
            tti * channel.moving, lambda tti: _facing_distance(channel.topology_at(tti))
        )

    def serving_at(self, tti: int) -> Serving:
        """The serving cells, and what the network knows of the users' long-term links."""
        return self.handover.at(tti)

    @property
    def counted(self) -> BoolArray:
        """Those that the KPIs count: all users but a site list's outer ones, ``[num_ut]``."""
        return self.users["counted"].to_numpy()

    @property
    def is_node(self) -> np.ndarray:
        """``[num_bs]``."""
        return (self.points["kind"] == "node").to_numpy()

    @cached_property
    def max_power_w(self) -> FloatArray:
        """``[num_bs]``."""
        return self.points["max_power_w"].to_numpy()

    @property
    def rsrp(self) -> FloatArray:
        """True long-term received power at full output in TTI 0, W, ``[num_ut, num_bs]``."""
        return self.gain_at(0) * self.max_power_w

    @property
    def in_first_sector(self) -> BoolArray:
        """Users whose strongest macro point is the first of its site, or every third of a file."""
        sector = self.rsrp[:, : self.cells].argmax(axis=1)
        if self.topology is None:
            return np.asarray(sector % 3 == 0)
        return ~self.points["site"].duplicated().to_numpy()[sector]


def deploy(scenario: Scenario, place_seed: int, channel_seed: int) -> Deployment:
    """Place the users and draw their channel, or open the scenario's file."""
    if scenario.channel.model == "file":
        return _replay(scenario, place_seed, channel_seed)
    return _draw(scenario, place_seed, channel_seed)


def _handover(
    scenario: Scenario,
    channel: Channel | ReplayedChannel,
    points: pd.DataFrame,
    bias_db: FloatArray,
    seed: int,
) -> EventA3 | StrongestCell:
    power, cluster = points["max_power_w"].to_numpy(), points["cluster"].to_numpy()
    noise_w = noise_per_prb_w(scenario) * scenario.carrier.prbs
    cells = Cells(lambda tti: channel.gain_at(tti), power, bias_db, cluster, noise_w)
    if scenario.handover.model == "ideal":
        return StrongestCell(scenario.handover, cells, seed)
    speed = 0.0
    if isinstance(channel, Channel) and channel.moving:
        speed = speeds_of(channel.topology_at(0)).min()
    return EventA3(scenario.handover, scenario.carrier, cells, seed, speed)


def _draw(scenario: Scenario, place_seed: int, channel_seed: int) -> Deployment:
    topology = drop_topology(layout_of(scenario), place_seed)
    is_node = topology.is_node
    power_dbm = np.where(
        is_node, scenario.nodes.power_dbm, sector_power_dbm(scenario)[topology.bs_sector]
    )
    channel = Channel(topology, radio_of(scenario), channel_seed, _watts(power_dbm))
    origin = topology.layout.macros.origin
    points = _places("point", topology.bs_position[:, :2] + origin).assign(
        azimuth_deg=np.where(topology.is_omni, np.nan, np.degrees(topology.bs_azimuth)),
        kind=np.where(is_node, "node", "macro"),
        site=topology.bs_site,
        cluster=cluster_of_points(scenario.coordination, topology.num_bs, topology),
        max_power_w=_watts(power_dbm),
    )
    counted, bias_db = np.ones(topology.num_ut, bool), scenario.nodes.bias_db * is_node
    if listed := scenario.network.site_list:
        inner = topology.layout.macros.inner()
        if inner.any() and scenario.network.counted_sites == "inner":
            counted = inner[topology.bs_site[topology.ut_sector]]
        points = points.assign(
            site_name=[listed.sites[site].name for site in topology.bs_site],
            height_m=topology.bs_position[:, 2],
            tilt_deg=np.degrees(topology.bs_tilt),
            spacing_m=topology.layout.macros.spacing[topology.bs_site],
        )
    return Deployment(
        carrier=scenario.carrier,
        channel=channel,
        users=_places("user", topology.ut_position[:, :2] + origin).assign(counted=counted),
        points=points,
        antennas=np.where(is_node, scenario.nodes.antennas, scenario.network.antennas),
        cells=scenario.num_sectors,
        topology=topology,
        bias_db=bias_db,
        handover=_handover(scenario, channel, points, bias_db, place_seed),
    )


def _replay(scenario: Scenario, place_seed: int, channel_seed: int) -> Deployment:
    channel = ReplayedChannel(scenario, channel_seed)
    num_ut, num_bs = channel.gain.shape
    points = _places("point", np.full((num_bs, 2), np.nan)).assign(
        azimuth_deg=np.nan,
        kind="macro",
        site=np.arange(num_bs),
        cluster=cluster_of_points(scenario.coordination, num_bs, None),
        max_power_w=_watts(np.full(num_bs, scenario.network.power_dbm)),
    )
    users = _places("user", np.full((num_ut, 2), np.nan)).assign(
        counted=True, placement=channel.entry
    )
    bias_db = np.zeros(num_bs)
    handover = _handover(scenario, channel, points, bias_db, place_seed)
    return Deployment(
        scenario.carrier, channel, users, points, channel.antennas, num_bs, None, bias_db, handover
    )


def _facing_distance(topology: Topology) -> FloatArray:
    """Wrap-around distance, with a site's sectors ranked by how squarely they face the user."""
    offset = topology.ut_position[:, None] - topology.bs_image
    bearing = np.arctan2(offset[..., 1], offset[..., 0]) - topology.bs_azimuth
    millimetres = np.where(topology.is_omni, 0.0, 1 - np.cos(bearing))
    return topology.distance() + 1e-3 * millimetres


def _places(name: str, position: FloatArray) -> pd.DataFrame:
    index = np.arange(len(position))
    return pd.DataFrame({name: index, "x_m": position[:, 0], "y_m": position[:, 1]})


def _watts(dbm: FloatArray) -> FloatArray:
    return 10 ** ((dbm - 30) / 10)
