"""Small TTIs, and their best decisions by enumeration."""

import itertools
from functools import cache

import numpy as np

from dps_rrm import minimize_power
from dps_rrm.scheduler import RateTable

BITS = np.array([0.5, 1.0, 1.5, 2.0, 3.0, 4.0])
COARSE = RateTable(10 * np.log10(1.5 * (2**BITS - 1)), BITS)
FINE_DB = np.arange(-20, 60, 0.1)
FINE = RateTable(FINE_DB, np.log2(1 + 10 ** (FINE_DB / 10)))


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def small_tti(rng, users, points, antennas, subbands):
    """A channel ``[ut, bs, ant, subband]`` with unit noise, and backlogs for one element each."""
    gain = 10 ** rng.uniform(0, 1, (users, points, 1, 1))
    return gaussian(rng, users, points, antennas, subbands) * gain, rng.uniform(0.5, 4, users)


def least_power(h, backlog, table=COARSE):
    """The least power over every choice of points and subbands, each at the lowest MCS that does.

    A higher MCS on the same subbands only raises a target, so it cannot cost less.
    """
    users, points, _, subbands = h.shape
    masks = np.array(list(itertools.product([False, True], repeat=subbands)))[1:]
    options = []  # Each block's point and row on each subband, as one code; 0 is off.
    for bits in backlog:
        row = np.searchsorted(table.bits_per_re, bits / masks.sum(axis=1))
        fits = row < len(table.mcs)
        codes = [masks[fits] * (1 + row[fits, None] * points + q) for q in range(points)]
        options.append(np.concatenate(codes))
    index = np.indices([len(blocks) for blocks in options]).reshape(users, -1)
    total, base = 0, 1 + len(table.mcs) * points
    for s in range(subbands):
        key = sum(options[u][index[u], s] * base**u for u in range(users))
        keys, back = np.unique(key, return_inverse=True)
        code = keys[:, None] // base ** np.arange(users) % base
        total = total + _subband_power(h[..., s], code, table)[back]
    return total.min()


def _subband_power(h, code, table):
    power, points = np.zeros(len(code)), h.shape[1]
    for on in np.unique(code > 0, axis=0):
        cases = ((code > 0) == on).all(axis=1)
        if on.any():
            row, point = np.divmod(code[cases][:, on] - 1, points)
            tiled = np.broadcast_to(h[on], (cases.sum(), *h[on].shape))
            at_point = point[..., None] == np.arange(points)
            power[cases] = minimize_power(
                tiled, table.sinr_db[row], 1, candidates=at_point
            ).objective
    return power


def bounded_least_power(h, backlog, table=COARSE):
    """``least_power`` by branch and bound, which reaches more subbands.

    A user adds at least the power that its block would need without interference.
    """
    users, points, _, subbands = h.shape
    gain, sinr = (abs(h) ** 2).sum(axis=2), 10 ** (table.sinr_db / 10)
    blocks = [[] for _ in range(users)]
    for u, q, count in itertools.product(range(users), range(points), range(1, subbands + 1)):
        if (row := np.searchsorted(table.bits_per_re, backlog[u] / count)) < len(sinr):
            for used in itertools.combinations(range(subbands), count):
                blocks[u].append((sinr[row] * (1 / gain[u, q, list(used)]).sum(), q, row, used))
    blocks = [sorted(own) for own in blocks]

    @cache
    def subband_power(s, members):
        u, q, row = np.array(members).T
        at_point = q[:, None] == np.arange(points)
        return minimize_power(h[u, ..., s], table.sinr_db[row], 1, candidates=at_point).objective

    def search(u, groups, spent, best):
        if u == users:
            return spent
        rest = sum(own[0][0] for own in blocks[u + 1 :])
        for alone, q, row, used in blocks[u]:
            if spent + alone + rest >= best:
                break
            grown = [
                (*group, (u, q, row)) if s in used else group for s, group in enumerate(groups)
            ]
            total = sum(subband_power(s, group) for s, group in enumerate(grown) if group)
            if total + rest < best:
                best = search(u + 1, grown, total, best)
        return best

    return search(0, [()] * subbands, 0.0, np.inf)


def interference_network(rng, links):
    """Amplitudes ``[receiver, transmitter]`` for unit power and noise: pairs in a square."""
    sender = rng.random(links) + 1j * rng.random(links)
    receiver = sender + rng.uniform(0.02, 0.2, links) * np.exp(2j * np.pi * rng.random(links))
    distance = abs(receiver[:, None] - sender).clip(0.02)
    return gaussian(rng, links, links) * distance**-1.75


def best_on_off_rate(h, weight=1.0):
    """The greatest weighted sum of Shannon rates with each link at full power or off."""
    gain, links = abs(h) ** 2, len(h)
    best = 0.0
    for high in range(0, 2**links, 2**16):
        on = (np.arange(high, min(high + 2**16, 2**links))[:, None] >> np.arange(links)) & 1
        heard = 1 + on @ (gain * ~np.eye(links, dtype=bool)).T
        best = max(best, (weight * np.log2(1 + on * gain.diagonal() / heard)).sum(axis=1).max())
    return best
