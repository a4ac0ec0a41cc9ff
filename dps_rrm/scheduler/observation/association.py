"""Each user's cluster, and the points in it that may serve it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_rrm import checks
from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.network import Network
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.schemes import Links, strongest_rsrp


def serving_first(rsrp: FloatArray, serving_cell: IntArray) -> FloatArray:
    """A score that ranks each user's serving cell first, and its other points by ``rsrp``."""
    return np.where(serving_cell[..., None] == np.arange(rsrp.shape[-1]), 1e200, rsrp)


def associate(
    options: Options, network: Network, inputs: Inputs, rsrp: FloatArray
) -> tuple[Links, IntArray]:
    """The scheme's candidates, and each user's cluster or -1, ``[batch, num_ut]``.

    A user joins the cluster of its serving cell, or else of its strongest point by long-term power
    and bias. Without coordination each point is a cluster, so there the scheme chooses first.
    """
    allowed = inputs.candidates & (inputs.gain > 0)
    links = Links(allowed, inputs.gain, rsrp * network.bias, inputs.distance)
    score = serving_first(links.rsrp, inputs.serving_cell)
    if options.uncoordinated:
        links = _ask_scheme(options, _shortlist(options, links, score), score)
    home = network.cluster[np.where(links.allowed, score, -1).argmax(axis=-1)]
    if len(network.table) > 1:
        links = replace(links, allowed=links.allowed & (network.cluster == home[..., None]))
    if not options.uncoordinated:
        links = _ask_scheme(options, _shortlist(options, links, score), score)
    return links, np.where(links.allowed.any(axis=-1), home, -1)


def _shortlist(options: Options, links: Links, score: FloatArray) -> Links:
    if options.candidate_window_db is None and options.max_candidates is None:
        return links
    allowed, score = links.allowed, np.where(links.allowed, score, -1.0)
    if options.candidate_window_db is not None:
        window = 10 ** (options.candidate_window_db / 10)
        allowed = allowed & (score * window >= (links.rsrp * allowed).max(axis=-1, keepdims=True))
    if options.max_candidates and allowed.sum(axis=-1).max(initial=0) > options.max_candidates:
        strongest = np.argsort(-score, axis=-1, kind="stable")[..., : options.max_candidates]
        listed = np.zeros(score.shape, np.bool_)
        np.put_along_axis(listed, strongest, True, axis=-1)
        allowed = allowed & listed
    return replace(links, allowed=allowed)


def _ask_scheme(options: Options, links: Links, score: FloatArray) -> Links:
    if options.rule.candidates is strongest_rsrp:
        return replace(links, allowed=links.best(score))
    axes = dict(zip(("batch", "num_ut", "num_bs"), links.allowed.shape, strict=True))
    chosen = options.rule.candidates(links)
    if chosen is links.allowed:
        return links
    chosen = checks.mask("the scheme's candidates", chosen, **axes)
    return replace(links, allowed=links.allowed & chosen)


@dataclass(frozen=True)
class Clusters:
    """The clusters of all batch entries, numbered as ``Problem`` describes.

    Attributes:
        bs: Each cluster's points, padded with -1, ``[cluster, point]``.
        batch: Each cluster's batch entry.
        home: Each user's cluster, which is arbitrary for one without a link, ``[user]``.
        active: Whether the user has a link and bits to send, ``[user]``.
        place: Each point's place in its cluster, ``[num_bs]``.
    """

    bs: IntArray
    batch: IntArray
    home: IntArray
    active: BoolArray
    place: IntArray

    @classmethod
    def of(cls, network: Network, home: IntArray, waiting: BoolArray) -> "Clusters":
        """From ``associate``'s clusters and the users that have bits, both ``[batch, num_ut]``."""
        batch, index = np.divmod(np.arange(len(home) * len(network.table)), len(network.table))
        flat = np.maximum(home, 0) + len(network.table) * np.arange(len(home))[:, None]
        active = waiting & (home >= 0)
        return cls(network.table[index], batch, flat.ravel(), active.ravel(), network.place)

    @cached_property
    def points(self) -> IntArray:
        """The points of each user's cluster, ``[user, point]``."""
        return self.bs[self.home]

    @cached_property
    def users(self) -> IntArray:
        """The active users, sorted by cluster."""
        users = np.flatnonzero(self.active)
        return users[np.argsort(self.home[users], kind="stable")]

    def links(self, array: NDArray[Any]) -> NDArray[Any]:
        """``[batch, num_ut, num_bs]`` to ``[user, point]``, with zeros for the padding."""
        rows = array.shape[-1] * np.arange(len(self.home))[:, None]
        return array.take(rows + self.points) * (self.points >= 0)


@dataclass(frozen=True)
class Choices:
    """Where the active users may be served.

    Attributes:
        candidates: ``[user, point]``.
        received: A beam's power in this TTI's CSI at the cap, times the bias, ``[user, point]``.
        anchor: The candidate with the most of that, less the penalty, ``[user]``.
        switches: Serving the user there would change its point, ``[user, point]``.
        penalty: ``switching_penalty_db`` on those links, as a factor, ``[user, point]``.
    """

    candidates: BoolArray
    received: FloatArray
    anchor: IntArray
    switches: BoolArray
    penalty: FloatArray

    @classmethod
    def of(
        cls,
        options: Options,
        network: Network,
        inputs: Inputs,
        links: Links,
        clusters: Clusters,
        last: IntArray,
    ) -> "Choices":
        """``last`` is the point that last served each user, or -1."""
        candidates = clusters.links(links.allowed) & clusters.active[:, None]
        stays = candidates & (clusters.points == last.reshape(-1, 1))
        switches = candidates & ~stays & stays.any(axis=-1, keepdims=True)
        penalty = 1 + switches * (10 ** (options.switching_penalty_db / 10) - 1)
        beamformed = links.gain * (inputs.ports * network.cap * network.bias)[:, None]
        received = clusters.links(beamformed) * candidates
        return cls(candidates, received, (received / penalty).argmax(axis=-1), switches, penalty)
