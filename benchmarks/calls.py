"""Calls of ``Scheduler`` that ``release.py`` makes in both releases, so only with what both have.

Run it with the name of a case. It prints the seconds of a call, and the users' geometric mean and
5th percentile of bits in a TTI.
"""

import sys
import time

import numpy as np

from dps_rrm.scheduler import RateTable, Scheduler

BITS = np.linspace(0.25, 5.5, 28)
TABLE = RateTable(10 * np.log10(1.5 * (2**BITS - 1)), BITS)
NOISE_W = 2.85e-13
"""In 9 MHz, with a noise figure of 9 dB."""
AIMS = {
    "fixed targets": ({"sinr_target_db": 5}, {}),
    "backlog": ({"sinr_target_db": 25, "rate_table": TABLE}, {"backlog": 1}),
    "throughput": ({"rate_table": TABLE, "raise_targets": True}, {}),
}
CASES = {
    **{f"6 users, 3 points, {aim}": (aim, 1, 0, 6, 1) for aim in AIMS},
    "21 sectors, 105 users, throughput": ("throughput", 7, 0, 105, 4),
    "3 sectors, 12 nodes, 60 users, throughput": ("throughput", 1, 12, 60, 4),
}
"""The aim, and the numbers of sites, low-power nodes, users and drops. Each is one cluster."""
WARMUP, TTIS = 100, 200


def link_gains(rng: np.random.Generator, sites: int, nodes: int, users: int) -> np.ndarray:
    """``[user, point]``, with the path loss and the sector pattern of TR 36.814."""

    def around_sites(count: int) -> np.ndarray:
        radius = np.sqrt(rng.uniform(35**2, 280**2, count))
        return site[np.arange(count) % sites] + radius * np.exp(2j * np.pi * rng.random(count))

    site = np.append(0, 500 * np.exp(1j * np.pi / 3 * np.arange(6)))[:sites]
    user, node = around_sites(users)[:, None], around_sites(nodes)
    way = np.repeat(user - site, 3, axis=1)
    angle = np.angle(way * np.exp(-2j * np.pi / 3 * np.arange(3 * sites)), deg=True)
    macro_db = 114.1 + 37.6 * np.log10(abs(way) / 1000) + np.minimum(12 * (angle / 70) ** 2, 25)
    macro_db += np.repeat(rng.normal(0, 8, (users, sites)), 3, axis=1)
    node_db = 135.7 + 36.7 * np.log10(abs(user - node).clip(10) / 1000)
    node_db += rng.normal(0, 10, node_db.shape)
    return 10 ** (-(np.hstack([macro_db, node_db]) + 20) / 10)


def run(aim: str, sites: int, nodes: int, users: int, seed: int) -> tuple[float, float, float]:
    """Four antennas a point and one flat subband, whose Rayleigh fading changes slowly."""
    rng, (options, call) = np.random.default_rng(seed), AIMS[aim]
    amplitude = np.sqrt(link_gains(rng, sites, nodes, users) / 2)[..., None]
    scheduler = Scheduler([46] * 3 * sites + [30] * nodes, subband_size=1, **options)
    h, seconds, bits = 0, [], []
    for tti in range(WARMUP + TTIS):
        kept = 0.99 * (tti > 0)
        new = amplitude * (rng.normal(size=(*amplitude.shape[:2], 4, 2)) @ [1, 1j])
        h = kept * h + np.sqrt(1 - kept**2) * new
        start = time.process_time()
        decision = scheduler(h[None, :, None, :, :, None, None], NOISE_W, **call)
        seconds.append(time.process_time() - start)
        bits.append(decision.bits[0])
    rate = np.mean(bits[WARMUP:], axis=0)
    return np.median(seconds), np.exp(np.log(rate).mean()), np.percentile(rate, 5)


if __name__ == "__main__":
    *network, drops = CASES[sys.argv[1]]
    print(*np.mean([run(*network, seed) for seed in range(drops)], axis=0))
