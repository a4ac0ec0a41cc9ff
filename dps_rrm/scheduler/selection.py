"""Choose the users of each subband, for every scheme alike."""

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.scheduler.kernel import group, ledger, select
from dps_rrm.scheduler.measure import flat
from dps_rrm.scheduler.plan import Plan, Tti, contiguous, part
from dps_rrm.solver.threads import run_in_slices

TOLERATED = 0.3
"""Extra power, in even densities, that a newcomer may cost the others and still keep its turn."""
PATIENCE = 2
"""Failed trials after which a point takes no more users in a subband."""


def select_users(
    tti: Tti,
    clusters: BoolArray,
    *,
    saves_power: bool = False,
    anchors_first: bool = False,
    favour: FloatArray | None = None,
    thorough: BoolArray | None = None,
    rzf_rows: ComplexArray | None = None,
) -> tuple[IntArray, Plan]:
    """Fill the subbands proportionally fairly.

    Args:
        tti: The TTI.
        clusters: Those to work on; the others stay empty.
        saves_power: Put users last that would drive the others' powers up.
        anchors_first: Fill the subbands as CS/CB would before trying other points. At a fixed
            target, a user on a weaker point can take the room of several that come later.
        favour: Factor on each user's claim, ``[cluster, user]``.
        thorough: Clusters in which every user gets a trial.
        rzf_rows: Expect RZF at full power on these channels, ``[cluster, subband, user, 1, ant]``,
            instead of coordinated beams.

    Returns:
        The members, and beams whose ``target`` is the SINR to expect. Caps hold only roughly.
    """
    demand, covariance = tti.demand, tti.channel.covariance
    count, subbands, users, points, antennas, _ = covariance.shape
    full_power = rzf_rows is not None
    design = covariance
    if rzf_rows is not None:
        design = rzf_rows.conj()[..., None] * rzf_rows[..., None, :]
    known = ledger.Cluster(
        covariance=flat(covariance),
        design=flat(design),
        appeal=_appeal(tti),
        favour=np.ones((count, users)) if favour is None else favour,
        ladder=demand.ladder,
        bits=demand.bits,
        backlog=demand.backlog,
        served=demand.served,
        retransmit=demand.retransmit,
        least=demand.least,
        most=demand.sinr(demand.top),
        boost=demand.boost,
    )
    rules = ledger.Rules(
        size=tti.layout.size,
        band=int(tti.layout.edges[-1]),
        one_point=tti.one_point,
        full_power=full_power,
        most_beams=antennas if full_power else users,
        tolerated=TOLERATED if saves_power else np.inf,
        patience=PATIENCE,
    )
    known = contiguous(known)
    groups = group.new_groups(count, subbands + 1, users, points, antennas)
    ledgers = ledger.new_ledgers(count, subbands, users, points, 2 * antennas**2)
    todo = np.flatnonzero(clusters)
    has_choice = tti.choices.candidates.sum(axis=-1).max() > 1
    at_anchor = known.appeal * _anchor_only(tti) if anchors_first and has_choice else None

    def work(start: int, stop: int) -> None:
        scratch = group.new_scratch(users, points, antennas)
        for c in todo[start:stop]:
            own = rules._replace(patience=users) if thorough is not None and thorough[c] else rules
            cluster, chosen, books = part(known, c), part(groups, c), part(ledgers, c)
            if at_anchor is not None:
                first = cluster._replace(appeal=at_anchor[c])
                select.select_users(first, own, chosen, books, scratch)
                _reopen(books, chosen)
            select.select_users(cluster, own, chosen, books, scratch)

    run_in_slices(work, len(todo), cost_us=0.02 * subbands * users * points * antennas**3)
    return _as_plan(groups, points)


def _appeal(tti: Tti) -> FloatArray:
    """A point that is kept for the whole TTI is judged by its strength over the whole band."""
    choices, strength = tti.choices, tti.channel.strength
    appeal = (choices.candidates * choices.bias[:, None] / choices.penalty)[:, None] * (
        strength > 0
    )
    if tti.one_point:
        wideband = np.einsum("s,csuq->cuq", tti.layout.width, strength)[:, None]
        appeal *= wideband / np.where(strength > 0, strength, 1)
    return appeal


def _anchor_only(tti: Tti) -> BoolArray:
    """``[cluster, 1, user, point]``; a user that its anchor cannot reach keeps every point."""
    strength = tti.channel.strength.max(axis=1)
    anchor = tti.choices.anchor[..., None] == np.arange(strength.shape[-1])
    reached = (anchor & (strength >= tti.demand.least[..., None])).any(axis=-1, keepdims=True)
    return (anchor | ~reached)[:, None]


def _reopen(books: ledger.Ledger, chosen: group.Groups) -> None:
    """Give another trial to the users that were left out, at the points that are not full."""
    books.score[...], books.scored_at[...], books.tried[...] = np.inf, -1, False
    books.subband_changed[...] = books.user_changed[...] = 0
    subband, slot = np.nonzero(np.arange(chosen.user.shape[1]) < chosen.members[:-1, None])
    books.tried[subband, chosen.user[subband, slot]] = True


def _as_plan(groups: group.Groups, points: int) -> tuple[IntArray, Plan]:
    members = groups.members[:, :-1]
    slots = max(1, members.max())
    present = np.arange(slots) < members[..., None]
    used = np.s_[:, :-1, :slots]
    plan = Plan(
        point=groups.point[used].copy(),
        beam=groups.beam[used][..., None, :].copy(),
        power=groups.power[used] * present,
        target=groups.sinr[used] * present,
        uplink=groups.uplink[used] * present,
        load=np.zeros((len(members), points)),
    )
    return np.where(present, groups.user[used], -1), plan
