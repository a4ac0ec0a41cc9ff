"""The policy of ``single-user``, ``su-dps`` and ``ncjt``."""

import numpy as np

from dps_rrm.arrays import ComplexArray, IntArray
from dps_rrm.scheduler.decision import Decision, Deferral
from dps_rrm.scheduler.observation import demand
from dps_rrm.scheduler.observation.association import serving_first
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.outcome import silence, still_waiting
from dps_rrm.scheduler.policies.base import Policy
from dps_rrm.scheduler.policies.full_power.explicit import WhitenedLinks, explicit_offers
from dps_rrm.scheduler.policies.full_power.offers import Offers, both
from dps_rrm.scheduler.policies.full_power.reported import reported_offers
from dps_rrm.scheduler.policies.full_power.search import ROUNDING, Grid, Wishes, share_band

TWO_POINTS_DB = 6.0
"""Two points must pay even at an SINR this much lower, if they disturb a transfer whose loss the
search cannot value. Indoors at 30% utilisation, 3, 6 and 9 dB raise the mean perceived throughput
of ``ncjt`` by 7, 14 and 6%."""


class FullPower(Policy):
    """Each point sends to one user on a subband at its even power density, or it stays silent.

    The aim is that of ``MostUtility``. The beams are the reported precoder or the link's
    eigenmodes, so only the users, points, subbands, ranks and MCSs are chosen.
    """

    def __init__(self) -> None:
        self._links = WhitenedLinks()

    def choose(self, tti: Tti) -> Decision:
        inputs, sent = tti.inputs, tti.state.reported_sent(tti.inputs.csi_age)
        assert sent is not None
        allowed = (tti.links.allowed & inputs.active[..., None]).reshape(tti.home.size, -1)
        if inputs.explicit:
            offers, beams = explicit_offers(tti, allowed, sent, self._links)
        else:
            offers, beams = reported_offers(tti, allowed, sent)
        clusters, wishes = tti.clusters, _wishes(tti, offers)
        users, points = len(clusters.home), clusters.bs.shape[1]
        shape = len(clusters.bs), len(wishes.size), points
        grid = Grid(
            *(np.full(shape, -1), np.zeros(shape, np.int64), np.zeros(users, np.int64)),
            *(np.zeros((users, 2)), np.zeros(users), np.zeros(users, np.int64)),
            *(np.empty(shape[1:], np.int64), np.empty(points, np.int64), np.zeros(shape[0], bool)),
        )
        home, place = clusters.home[clusters.users], np.append(clusters.place, -1)
        order = clusters.users[np.lexsort((wishes.repeat[clusters.users] == 0, home))]
        local = offers._replace(point=place[offers.point], neighbour=place[offers.neighbour])
        share_band(local, wishes, grid, order, np.searchsorted(home, np.arange(shape[0] + 1)))
        return _record(tti, offers, beams, wishes, grid)


def _wishes(tti: Tti, offers: Offers) -> Wishes:
    options, inputs, levels, user = tti.options, tti.inputs, tti.levels, offers.user
    asked = demand.demand(options, inputs, levels, tti.state.served, tti.network.size)
    bits, repeat = levels.elements[0] * levels.bits[1:], inputs.retransmit_size.ravel()
    backlog, second = inputs.backlog.ravel(), inputs.second_size.ravel() * (repeat > 0)
    again = bits[inputs.retransmit_row.ravel()] * repeat
    beside = np.where(second > 0, bits[inputs.second_row.ravel()] * second, backlog)

    # A retransmission keeps its rank, and a second one must fit on the same subbands.
    one, two = offers.rank.T
    repeats = one == inputs.retransmit_rank.flat[user]
    repeats &= (two * second[user] == 0) | (one * second[user] == two * repeat[user])
    repeats = repeats[:, None] & (offers.error[:, :, 0] < 1).any(axis=-1)

    # Under selection="subband", one block may take the offers of one rank from several points.
    mixes = (options.selection == "subband") & (offers.rank[1:, 1] == 0)
    mixes &= (np.diff(user) == 0) & (np.diff(offers.rank, axis=0) == 0).all(axis=1)
    ends = np.append(np.flatnonzero(~mixes) + 1, len(user))

    allowed, last = tti.links.allowed.reshape(len(repeat), -1), tti.state.point.flat[user]
    switches = (last >= 0) & allowed[user, last] & (offers.point != last[:, None]).all(axis=1)
    transfers = (inputs.active & np.isfinite(inputs.backlog))[..., None]
    heard = np.asarray((transfers & ~tti.links.allowed & (inputs.gain > 0)).any(axis=1))
    disturbs = (two > 0) & heard[user[:, None] // tti.home.shape[1], offers.point].any(axis=1)
    penalty_db = switches * options.switching_penalty_db + disturbs * TWO_POINTS_DB
    home = tti.links.best(serving_first(tti.links.rsrp, inputs.serving_cell)).argmax(axis=-1)
    return Wishes(
        size=tti.network.size,
        sinr=levels.sinr[1:],
        bits=bits,
        least=levels.sinr[1] * demand.BEST_EFFORT,
        weight=asked["weight"],
        curvature=asked["curvature"],
        most=both(np.where(repeat > 0, again, backlog), again + beside),
        repeat=repeat.copy(),
        first=np.searchsorted(user, np.arange(len(repeat) + 1)),
        group=ends.repeat(np.diff(ends, prepend=0)),
        open=np.where(repeat[user, None] > 0, repeats, offers.for_new_data),
        at_home=(offers.point[:, 0] == home.flat[user]) & (offers.rank[:, 1] == 0),
        offset=levels.offset[user] * 10 ** (penalty_db / 10),
        order=np.argsort(offers.error.sum(axis=(1, 2)), axis=-1, kind="stable"),
    )


def _record(tti: Tti, offers: Offers, beams: ComplexArray, wishes: Wishes, grid: Grid) -> Decision:
    decision, network, num_ut = silence(tti), tti.network, tti.home.shape[1]
    c, s, q = np.nonzero(grid.offer >= 0)
    m, state, bs = grid.offer[c, s, q], grid.state[c, s, q], tti.clusters.bs[c, q]
    user, block = offers.user[m], 1 * (offers.point[m, 0] != bs)
    rank = np.zeros(grid.error.shape, np.int64)
    rank[user] = offers.rank[m]
    size = _record_blocks(decision, tti, wishes, grid, rank)

    s, m, state, bs, user, block = (
        x[size[user, block] > 0] for x in (s, m, state, bs, user, block)
    )
    b, ut, layers = *np.divmod(user, num_ut), rank[user, block]
    n, layer = np.nonzero(np.arange(tti.layers) < layers[:, None])
    stream = layer + (block * rank[user, 0])[n]
    precoder = beams[offers.beams[m, state, block][n], s[n], layer]
    amplitude = np.sqrt(network.density[bs] / layers * (1 - 1e-14))  # Rounding must keep the cap.
    decision.stream_precoder[b[n], s[n], ut[n], stream] = precoder * amplitude[n, None]
    decision.precoder[...] = decision.stream_precoder[:, :, :, 0]
    decision.second_streams[b[n], ut[n], stream] = block[n]
    one, two = block == 0, block == 1
    decision.serving[b[one], s[one], ut[one]] = bs[one]
    decision.sinr_target[b[one], s[one], ut[one]] = 1 / offers.error[m, state, 0, s][one] - 1
    decision.second_serving[b[two], ut[two]] = bs[two]
    np.add.at(decision.bs_load, (b, bs), network.size[s])
    decision.bs_load[...] /= network.edges[-1]
    decision.bs_power[...] = decision.bs_load * network.cap

    if (waiting := still_waiting(decision, tti)).any():
        error = np.ones((len(rank), len(network.size)))
        np.minimum.at(error, offers.user, offers.error[:, -1, 0])
        best = error.reshape(len(tti.home), num_ut, -1).mT
        decision.deferred[waiting & (best > 1 / (1 + wishes.least))] = Deferral.UNREACHABLE
        decision.deferred[waiting & (best == 1)] = Deferral.NO_LINK
    return decision


def _record_blocks(
    decision: Decision, tti: Tti, wishes: Wishes, grid: Grid, rank: IntArray
) -> IntArray:
    """Give each block the highest MCS that its SINR supports and that the backlog needs.

    Returns:
        The blocks' sizes, ``[user, block]``. A second block without any use is left out.
    """
    inputs, size = tti.inputs, grid.width[:, None] * rank
    sinr = (grid.width[:, None] / grid.error.clip(1e-12) - 1) * (1 + ROUNDING)
    row = np.searchsorted(wishes.sinr[1:], sinr / tti.levels.offset[:, None], "right")
    again = (size > 0) & (size == both(inputs.retransmit_size, inputs.second_size).reshape(-1, 2))
    again[:, 1] &= again[:, 0]
    row[again] = both(inputs.retransmit_row, inputs.second_row).reshape(-1, 2)[again]
    for block in (1, 0):
        other = (wishes.bits[row] * size * ~again)[:, 1 - block]
        needed = (inputs.backlog.ravel() - other) / size[:, block].clip(1)
        enough = np.searchsorted(wishes.bits, needed * (1 - 1e-12))
        row[:, block] = np.minimum(row[:, block], np.where(again[:, block], row.max(), enough))
        size[:, block] *= again[:, block] | (needed > 0) | (block == 0)
    table, bits = tti.options.rate_table, wishes.bits[row] * size
    mcs = np.full(size.shape, -1) if table is None else np.where(size > 0, table.mcs[row], -1)
    decision.mcs.flat[:], decision.second_mcs.flat[:] = mcs.T
    decision.size.flat[:], decision.second_size.flat[:] = size.T
    decision.retransmission.flat[:], decision.second_retransmission.flat[:] = again.T
    decision.bits.flat[:], decision.second_bits.flat[:] = bits.sum(axis=1), bits[:, 1]
    return size
