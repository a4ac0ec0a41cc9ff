"""Choose the users of each subband for the most utility, for every scheme alike."""

from functools import cache
from typing import Any

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scheduler import compiled
from dps_rrm.scheduler.exchange import Prices
from dps_rrm.scheduler.kernel import greedy, selection, sharing, tally
from dps_rrm.scheduler.plan import Plan
from dps_rrm.scheduler.tti import Tti

MOST_FAILURES = 4
"""Failed trials after which a point takes no more users in a subband."""
SMALL = 24
"""Users times antennas up to which every user gets a trial, and users are exchanged."""


def select_users(
    tti: Tti,
    clusters: BoolArray,
    power_weight: float,
    first_at: BoolArray | None = None,
    rzf_design: FloatArray | None = None,
    most_beams: int | None = None,
) -> tuple[IntArray, Plan]:
    """Fill the subbands.

    Args:
        tti: The TTI.
        clusters: Those to work on; the others stay empty.
        power_weight: How much the power that a user takes counts against its turn.
        first_at: Fill the subbands from these points, ``[cluster, user, point]``, before trying the
            other candidates.
        rzf_design: Expect RZF at full power on these covariances instead of coordinated beams.
        most_beams: Of one point on one subband; by default as many as the beams' design allows.

    Returns:
        The members, and beams whose ``target`` is the SINR to expect. Caps hold only roughly.
    """
    demand, layout, prices, antennas = tti.demand, tti.layout, tti.prices, tti.inputs.antennas
    _, subbands, streams, points, _ = tti.channel.covariance.shape
    outside = None if prices.outside is None else prices.outside / prices.point[:, None, :, None]
    even = Prices(np.ones(prices.point.shape), outside, prices.unit)
    cluster, band = compiled.parts(compiled.clusters_of(tti, demand, even)), compiled.band_of(tti)
    needs = sharing.Needs(
        design=tti.channel.covariance if rzf_design is None else rzf_design,
        least=demand.least.repeat(layout.layers, axis=-1),
        most=demand.sinr(demand.top).repeat(layout.layers, axis=-1),
        boost=demand.boost.repeat(layout.layers, axis=-1),
        full_power=np.full((len(clusters), streams), rzf_design is not None),
    )
    groups = compiled.new_groups(tti)
    need, group = compiled.parts(needs), compiled.parts(groups)
    small, users = is_small(tti).tolist(), (layout.ut >= 0).sum(axis=-1).tolist()
    most_beams = most_beams or (streams if rzf_design is None else antennas)
    everywhere = _preference(tti)

    def fill(preference: FloatArray) -> None:
        def arguments() -> Any:
            # The kernel looks at as many users as its tally has, so it never sees the padding.
            own = cache(lambda count: tally.new_tally(subbands, count, points, antennas))
            work = compiled.new_scratch(tti)

            def of(c: int) -> tuple[Any, ...]:
                limits = most_beams, streams if small[c] else MOST_FAILURES
                rules = greedy.Rules(preference[c], power_weight, float(prices.unit[c]), *limits)
                return cluster(c), band, need(c), rules, group(c), own(users[c]), work, small[c]

            return of

        compiled.for_each(clusters, selection.select_users, arguments, compiled.work_us(tti))

    if first_at is not None and tti.choices.has_choice:
        fill(everywhere * first_at[:, None])
    fill(everywhere)
    return compiled.plan_of(tti, groups)


def is_small(tti: Tti) -> BoolArray:
    """The clusters that can afford a thorough search."""
    return (tti.layout.ut >= 0).sum(axis=-1) * tti.inputs.antennas <= SMALL


def _preference(tti: Tti) -> FloatArray:
    """A point that is kept for the whole TTI is judged by its strength over the whole band."""
    choices, strength = tti.choices, tti.channel.strength
    bias = choices.candidates * choices.bias[:, None] / choices.penalty
    preference = bias[:, None] * (strength > 0)
    if tti.options.selection == "tti":
        wideband = np.einsum("s,csuq->cuq", tti.layout.width, strength)[:, None]
        preference *= wideband / np.where(strength > 0, strength, 1)
    return np.ascontiguousarray(preference)
