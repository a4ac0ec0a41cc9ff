"""How far a TTI's decision is from the best one, or from a bound on it."""

import numpy as np

from benchmarks import oracles
from benchmarks.timing import print_table
from dps_rrm import Scheduler
from dps_rrm.radio.channel import Channel, Radio
from dps_rrm.radio.topology import Layout, drop_topology
from dps_rrm.sionna import rate_table

SMALL_TTIS = [(3, 2, 2, 3), (4, 2, 2, 2), (2, 3, 1, 4), (3, 3, 4, 3), (4, 2, 2, 3), (5, 2, 2, 3)]
SMALL_TTIS += [(3, 3, 4, 9), (5, 3, 4, 9)]
DRAWS, DROPS = 30, 10
NOISE_W, ELEMENTS, BITS = 6 * 5.7e-15, 720, 2000


def against_the_best(shape: tuple[int, ...]) -> list[str]:
    rng, excess = np.random.default_rng(0), []
    for _ in range(DRAWS):
        h, backlog = oracles.small_tti(rng, *shape)
        scheduler = Scheduler(70, 30, 1, rate_table=oracles.COARSE)
        decision = scheduler(h[None, :, None, :, :, None], 1, backlog=backlog)
        power = decision.bs_power.sum() if (decision.bits >= backlog).all() else np.inf
        excess.append(power / oracles.bounded_least_power(h, backlog) - 1)
    return [
        " × ".join(map(str, shape)),
        *(f"{f(excess):z.1%}" for f in (np.median, np.mean, np.max)),
    ]


def without_interference(seed: int) -> tuple[float, float]:
    """The quickstart on 8 flat subbands: its power over that of its own and of the best blocks."""
    channel = Channel(drop_topology(Layout(users_per_sector=5), seed), Radio(num_prb=48), seed)
    table = rate_table(ELEMENTS)
    scheduler = Scheduler(46, 25, 1, rate_table=table, resource_elements=ELEMENTS)
    for tti in range(5):
        h = channel.at(tti)[..., 2::6].copy()
        decision = scheduler(h, NOISE_W, backlog=BITS)
    assert (decision.bits >= BITS).all()
    gain = (abs(h[0, :, 0, :, :, 0]) ** 2).sum(axis=2) / NOISE_W
    s, ut = np.nonzero(decision.serving[0] >= 0)
    own = (decision.sinr_target[0, s, ut] / gain[ut, decision.serving[0, s, ut], s]).sum()
    row = np.searchsorted(table.bits_per_re, BITS / ELEMENTS / np.arange(1, 9))
    best = np.sort(1 / gain).cumsum(axis=-1) * 10 ** (table.sinr_db[row] / 10)
    return decision.bs_power.sum() / own, decision.bs_power.sum() / best.min(axis=(1, 2)).sum()


def sum_rate(links: int, kind: str) -> list[str]:
    rng, shares = np.random.default_rng(0), []
    for _ in range(DRAWS):
        h = oracles.interference_network(rng, links)
        h = h if kind == "Pairs in a square" else 10**0.5 * oracles.gaussian(rng, links, links)
        scheduler = Scheduler(30, 0, 1, rate_table=oracles.FINE, raise_targets=True)
        own = np.eye(links, dtype=bool)
        decision = scheduler(
            h[None, :, None, :, None, None, None], 1, candidates=own, rate_weight=1
        )
        on_off = oracles.best_on_off_rate(h)
        shares.append(decision.bits.sum() / np.array([on_off, max(on_off, _wmmse(rng, h))]))
    cells = zip(np.mean(shares, axis=0), np.min(shares, axis=0), strict=True)
    return [kind, f"{links}", *(f"{mean:.1%} ({least:.1%})" for mean, least in cells)]


def _wmmse(rng: np.random.Generator, h: np.ndarray) -> float:
    """The best sum rate that weighted MMSE finds from 200 random powers."""
    amplitude, gain = abs(h.diagonal()), abs(h) ** 2
    v = rng.random((200, len(h))) ** 2
    for _ in range(300):
        u = amplitude * v / (1 + v**2 @ gain.T)
        weight = 1 / (1 - u * amplitude * v)
        v = np.minimum(weight * u * amplitude / ((weight * u**2) @ gain), 1)
    return np.log2(weight).sum(axis=1).max()


def main() -> None:
    header = ["Users × points × antennas × subbands", "Median excess", "Mean", "Worst"]
    print_table(header, map(against_the_best, SMALL_TTIS))
    ratios = np.array([without_interference(seed) for seed in range(DROPS)]).T
    print_table(
        ["Over the power without interference of", "Mean", "Least", "Most"],
        (
            [name, *(f"{f(row):.2f}" for f in (np.mean, np.min, np.max))]
            for name, row in zip(["The same blocks", "The best blocks"], ratios, strict=True)
        ),
    )
    print_table(
        ["Network", "Links", "Of the best on/off pattern", "Of that or weighted MMSE"],
        (sum_rate(n, kind) for kind in ("Pairs in a square", "Rayleigh") for n in (4, 10, 20)),
    )


if __name__ == "__main__":
    main()
