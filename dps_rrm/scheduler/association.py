"""Each user's cluster, and the points in it that may serve it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.layout import Layout, cluster_of_points, cluster_table
from dps_rrm.scheduler.schemes import Links, Scheme, baselines


@dataclass(frozen=True)
class Choices:
    """Where users may be served, on the cluster layout.

    Attributes:
        candidates: ``[cluster, user, point]``.
        anchor: The candidate heard best in this TTI, with bias and penalty, ``[cluster, user]``.
        baselines: CS/CB associations among the candidates, each ``[cluster, user]``.
        switches: Serving the user there would change its point, ``[cluster, user, point]``.
        penalty: Factor on the cost of serving the user there, ``[cluster, user, point]``.
        bias: Range expansion, linear, ``[cluster, point]``.
    """

    candidates: BoolArray
    anchor: IntArray
    baselines: list[IntArray]
    switches: BoolArray
    penalty: FloatArray
    bias: FloatArray

    @cached_property
    def has_choice(self) -> bool:
        return bool(self.candidates.sum(axis=-1).max() > 1)

    def only(self, point: IntArray) -> "Choices":
        """With one candidate for each user, ``[cluster, user]``."""
        candidates = self.candidates & (point[..., None] == np.arange(self.bias.shape[-1]))
        stays = np.zeros_like(candidates)
        return Choices(candidates, point, [point], stays, np.ones(stays.shape), self.bias)


@dataclass(frozen=True)
class Association:
    """The rules, which stay the same from TTI to TTI."""

    scheme: Scheme
    clusters: list[IntArray] | None
    max_candidates: int | None
    window: float | None
    switching_penalty: float

    @classmethod
    def checked(
        cls,
        scheme: Scheme,
        clusters: Sequence[Sequence[int]] | None,
        max_candidates: int | None,
        window_db: float | None,
        switching_penalty_db: float,
    ) -> "Association":
        def linear(name: str, value_db: float) -> float:
            return 10 ** (checks.number(name, value_db, 0, checks.MAX_DB) / 10)

        return cls(
            scheme,
            None if clusters is None else checks.cluster_lists(clusters),
            None if max_candidates is None else checks.count("max_candidates", max_candidates),
            None if window_db is None else linear("candidate_window_db", window_db),
            linear("switching_penalty_db", switching_penalty_db),
        )

    def table(self, num_bs: int) -> IntArray:
        """The points of each cluster, ``[num_clusters, point]``."""
        table = cluster_table(self.clusters, num_bs)
        return np.arange(num_bs)[:, None] if self.scheme.transmission == "uncoordinated" else table

    def links(self, inputs: Inputs, rsrp: FloatArray) -> tuple[Links, IntArray, IntArray]:
        """The scheme's candidates, each user's cluster (-1 if it has no link), and the clusters."""
        table = self.table(rsrp.shape[-1])
        links = Links(inputs.candidates & (inputs.gain > 0), inputs.gain, rsrp, inputs.distance)
        if self.scheme.transmission == "uncoordinated":  # Any cell will do: each is a cluster.
            links = self._ask_scheme(self._shortlist(links))
        cluster = cluster_of_points(table)
        home = cluster[links.best(rsrp).argmax(axis=-1)]
        links = replace(links, allowed=links.allowed & (cluster == home[..., None]))
        if self.scheme.transmission != "uncoordinated":
            links = self._ask_scheme(self._shortlist(links))
        return links, np.where(links.allowed.any(axis=-1), home, -1), table

    def choices(
        self, links: Links, layout: Layout, previous: IntArray, cap: FloatArray, bias: FloatArray
    ) -> Choices:
        """``previous`` is the point that last served each user, or -1."""
        candidates = layout.links(links.allowed, False)
        rules = baselines(links) if candidates.sum(axis=-1).max() > 1 else [links.allowed]
        points = [layout.links(rule, False).argmax(axis=-1) for rule in rules]
        stays = layout.users(previous, -1)[..., None] == layout.bs[:, None]
        switches = ~stays & (stays & candidates).any(axis=-1, keepdims=True)
        penalty = np.where(switches & candidates, self.switching_penalty, 1)
        received = layout.links(links.gain * cap * bias) * candidates / penalty
        anchor = received.argmax(axis=-1)
        return Choices(candidates, anchor, points, switches & candidates, penalty, bias[layout.bs])

    def _shortlist(self, links: Links) -> Links:
        allowed = links.allowed
        rsrp = np.where(allowed, links.rsrp, -1.0)
        if self.window is not None:
            allowed = allowed & (rsrp * self.window >= rsrp.max(axis=-1, keepdims=True))
        if self.max_candidates is not None:
            rank = np.argsort(-rsrp, axis=-1, kind="stable").argsort(axis=-1)
            allowed = allowed & (rank < self.max_candidates)
        return replace(links, allowed=allowed)

    def _ask_scheme(self, links: Links) -> Links:
        name = "the scheme's candidates"
        batch, num_ut, num_bs = links.allowed.shape
        chosen = checks.mask(name, self.scheme.candidates(links))
        chosen = checks.spread(name, chosen, batch=batch, num_ut=num_ut, num_bs=num_bs)
        return replace(links, allowed=links.allowed & chosen)
