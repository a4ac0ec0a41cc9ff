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
            tti * channel.moving, lambda tti: channel.topology_at(tti).facing_distance()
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
    channel: Channel | ReplayedChannel
    if scenario.channel.model == "file":
        topology, channel = None, ReplayedChannel(scenario, channel_seed)
        users, points = _replayed_tables(scenario, channel)
        antennas = channel.antennas
    else:
        topology = drop_topology(layout_of(scenario), place_seed)
        users, points = _drawn_tables(scenario, topology)
        channel = Channel(
            topology, radio_of(scenario), channel_seed, points["max_power_w"].to_numpy()
        )
        antennas = np.where(topology.is_node, scenario.nodes.antennas, scenario.network.antennas)
    is_node, power, cluster = (
        column.to_numpy()
        for column in (points["kind"] == "node", points["max_power_w"], points["cluster"])
    )
    bias_db = scenario.nodes.bias_db * is_node
    noise_w = noise_per_prb_w(scenario) * scenario.carrier.prbs
    cells = Cells(lambda tti: channel.gain_at(tti), power, bias_db, cluster, noise_w)
    handover: EventA3 | StrongestCell = StrongestCell(scenario.handover, cells, place_seed)
    if scenario.handover.model != "ideal":
        speed = speeds_of(topology).min() if topology and scenario.users.moving else 0.0
        handover = EventA3(scenario.handover, scenario.carrier, cells, place_seed, speed)
    sectors = int(np.sum(~is_node))
    return Deployment(
        scenario.carrier, channel, users, points, antennas, sectors, topology, bias_db, handover
    )


def _drawn_tables(scenario: Scenario, topology: Topology) -> tuple[pd.DataFrame, pd.DataFrame]:
    macros, is_node, site = topology.layout.macros, topology.is_node, topology.bs_site
    sector_dbm = sector_power_dbm(scenario)[topology.bs_sector]
    users = _places("user", topology.ut_position[:, :2] + macros.origin).assign(counted=True)
    points = _places("point", topology.bs_position[:, :2] + macros.origin).assign(
        azimuth_deg=np.where(topology.is_omni, np.nan, np.degrees(topology.bs_azimuth)),
        kind=np.where(is_node, "node", "macro"),
        site=site,
        cluster=cluster_of_points(scenario.coordination, topology.num_bs, topology),
        max_power_w=_watts(np.where(is_node, scenario.nodes.power_dbm, sector_dbm)),
    )
    if listed := scenario.network.site_list:
        if (inner := macros.inner()).any() and scenario.network.counted_sites == "inner":
            users["counted"] = inner[site[topology.ut_sector]]
        points = points.assign(
            site_name=[listed.sites[index].name for index in site],
            height_m=topology.bs_position[:, 2],
            tilt_deg=np.degrees(topology.bs_tilt),
            spacing_m=macros.spacing[site],
        )
    return users, points


def _replayed_tables(
    scenario: Scenario, channel: ReplayedChannel
) -> tuple[pd.DataFrame, pd.DataFrame]:
    num_ut, num_bs = channel.gain.shape
    users = _places("user", np.full((num_ut, 2), np.nan))
    points = _places("point", np.full((num_bs, 2), np.nan)).assign(
        azimuth_deg=np.nan,
        kind="macro",
        site=np.arange(num_bs),
        cluster=cluster_of_points(scenario.coordination, num_bs, None),
        max_power_w=_watts(np.full(num_bs, scenario.network.power_dbm)),
    )
    return users.assign(counted=True, placement=channel.entry), points


def _places(name: str, position: FloatArray) -> pd.DataFrame:
    index = np.arange(len(position))
    return pd.DataFrame({name: index, "x_m": position[:, 0], "y_m": position[:, 1]})


def _watts(dbm: FloatArray) -> FloatArray:
    return 10 ** ((dbm - 30) / 10)
