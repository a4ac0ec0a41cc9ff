"""Where users go during a drop: their routes, their handovers and the points that send to them."""

import numpy as np
import pandas as pd

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.deployment import Deployment
from dps_rrm.simulation.handover import SAMPLE_MS, Serving, cell_identities

TRACKED_USERS = 4
TRACKED_TTIS, TRACKED_TTIS_WITH_HANDOVER = 500, 2000
ROUTE_STEPS = 20
PING_PONG_MS = 1000
HANDOVER = np.dtype(
    [*((name, np.int64) for name in ("user", "tti", "source", "target")), ("ping_pong", np.bool_)]
)


class Tracks:
    """Follows every user through the drop. The tables count TTIs from the end of the warm-up."""

    def __init__(self, scenario: Scenario, deployment: Deployment) -> None:
        self._scenario, self._deployment = scenario, deployment
        cluster = deployment.points["cluster"].to_numpy()
        self._identity = cell_identities(scenario.handover, cluster)
        self._stay = scenario.carrier.ttis(PING_PONG_MS)
        self._handovers: list[tuple[int, int, int, int, bool]] = []
        self._places: dict[int, FloatArray] = {}
        self._route_ttis = set(np.linspace(0, scenario.ttis - 1, ROUTE_STEPS + 1).astype(int))

        # A handover early in the drop can be the return from one before it.
        self._last, users = deployment.serving_at(-self._stay), len(deployment.users)
        self._left, self._arrived = np.full(users, -1), np.zeros(users, np.int64)
        self._failures = np.zeros((2, users), np.int64)
        for tti in range(-self._stay, 0, scenario.carrier.ttis(SAMPLE_MS / 4)):
            self._follow(tti, deployment.serving_at(tti))
        self._closeness = _closeness_to_a_border(deployment.rsrp, cluster)

        is_mobile = scenario.users.moving or scenario.handover.model != "ideal"
        most = TRACKED_TTIS_WITH_HANDOVER if is_mobile else TRACKED_TTIS
        shape = users, min(scenario.ttis, most)
        self._cells, self._interrupted = np.zeros(shape, np.int16), np.zeros(shape, bool)
        self._points = np.zeros((len(scenario.schemes), *shape), np.int16)

    def add(self, tti: int, point: IntArray) -> None:
        """Note a TTI, with the main point of each block or -1, ``[scheme, num_ut]``."""
        serving, measured = self._deployment.serving_at(tti), tti - self._scenario.warmup_ttis
        self._follow(tti, serving)
        if 0 <= measured < self._cells.shape[1]:
            self._points[..., measured] = point
            self._cells[:, measured] = serving.cell
            self._interrupted[:, measured] = serving.interrupted
        if measured in self._route_ttis and (topology := self._deployment.topology_at(tti)):
            self._places[measured] = topology.ut_position[:, :2] + topology.layout.macros.origin

    def totals(self) -> dict[str, float]:
        """Columns of the table ``schemes``, over the users that the KPIs count."""
        counted = self._deployment.counted
        returns = [ping_pong for user, *_, ping_pong in self._handovers if counted[user]]
        is_monitored = self._scenario.handover.model != "ideal"
        lost, failed = np.where(is_monitored, self._failures[:, counted].sum(axis=1), np.nan)
        return {
            "handovers": len(returns),
            "ping_pongs": sum(returns),
            "link_failures": lost,
            "failed_handovers": failed,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """``tracks``; ``handovers`` if there can be any, and ``routes`` if users moved."""
        # Users whose serving cell changes come first, then those nearest to a cell border.
        changes = (self._cells != self._cells[:, :1]).any(axis=1)
        tracked = np.sort(np.lexsort((-self._closeness, ~changes))[:TRACKED_USERS])
        user, tti = np.meshgrid(tracked, range(self._cells.shape[1]), indexing="ij")
        tracks = self._for_each_scheme(
            pd.DataFrame({"user": user.ravel(), "tti": tti.ravel()})
        ).assign(point=self._points[:, tracked].ravel().astype(np.int64))
        at = tracks["user"].to_numpy(), tracks["tti"].to_numpy()
        cell, interrupted = self._cells[at].astype(np.int64), self._interrupted[at]
        tables = {"tracks": tracks.assign(cell=cell, interrupted=interrupted)}
        if self._handovers or self._scenario.handover.model != "ideal":
            rows = pd.DataFrame(np.array(self._handovers, HANDOVER))
            tables["handovers"] = self._for_each_scheme(rows)
        if self._places and np.ptp(places := np.stack([*self._places.values()], 1), axis=1).any():
            index = pd.MultiIndex.from_product([range(len(places)), list(self._places)])
            rows = pd.DataFrame(places.reshape(-1, 2), index, ["x_m", "y_m"])
            tables["routes"] = self._for_each_scheme(rows.reset_index(names=["user", "tti"]))
        return tables

    def _follow(self, tti: int, now: Serving) -> None:
        last, self._last = self._last, now
        if now is last:
            return
        failures, measured = now.failures - last.failures, tti - self._scenario.warmup_ttis
        self._failures += failures * (measured >= 0)
        lost = failures[0] > 0  # The cell on which a user re-establishes its link is no handover.
        self._left[lost] = -1
        source, target = self._identity[last.cell], self._identity[now.cell]
        for user in np.flatnonzero((source != target) & ~lost).tolist():
            returns = target[user] == self._left[user] and tti - self._arrived[user] < self._stay
            if measured >= 0:
                cells = last.cell[user], now.cell[user]
                self._handovers.append((user, measured, *cells, bool(returns)))
            self._left[user], self._arrived[user] = source[user], tti

    def _for_each_scheme(self, rows: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"scheme": self._scenario.schemes}).merge(rows, how="cross")


def _closeness_to_a_border(rsrp: FloatArray, cluster: IntArray) -> FloatArray:
    """The power of the second point in each user's cluster over that of the first."""
    best = rsrp.argmax(axis=1, keepdims=True)
    rivals = (cluster == cluster[best]) & (np.arange(len(cluster)) != best)
    strongest = np.maximum(rsrp.max(axis=1), np.finfo(float).tiny)
    return np.asarray((rsrp * rivals).max(axis=1) / strongest)
