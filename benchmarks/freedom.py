"""Whether more freedom does worse: the weighted bits of one TTI, scheme against scheme."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.oracles import gaussian
from benchmarks.timing import print_table
from dps_rrm.scheduler import Assignment, Decision, Observation, RateTable, Scheduler
from dps_rrm.scheduler.allocation import merits
from dps_rrm.scheduler.outcome import record

SINR_DB = np.arange(-4.0, 21)
TABLE = RateTable(SINR_DB, np.log2(1 + 10 ** ((SINR_DB - 2) / 10)))
REPLAYED = "single-user, valued in the cluster"
"""The precoders of ``single-user``, with the MCSs that one cluster of all points expects of them.
By itself, ``single-user`` knows only the mean interference from other points."""
PAIRS = [
    (("jt", 2), ("dps", 2)),
    *((("dps", 2), (f"cscb-{rule}", 2)) for rule in ("rsrp", "channel", "location")),
    *(((scheme, 2), (REPLAYED, 2)) for scheme in ("dps", "cscb-rsrp")),
    *(((scheme, 2), (scheme, 1)) for scheme in ("dps", "cscb-rsrp", "uncoordinated", "jt")),
]
"""A scheme with its streams, and one whose every answer it could send too."""
UNSEEN = range(20_000, 20_400)
"""The search was developed on the seeds below these."""


def random_tti(seed: int, most_users: int = 12) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two-antenna users of one or three points: ``h_freq``, the link gains and the weights.

    The noise is 1 W, and so is the cap, on each subcarrier. Weights are near the balance of
    proportional fairness, at which many answers are about equally good.
    """
    rng = np.random.default_rng(seed)
    users, points = rng.integers(2, most_users + 1), rng.choice([1, 3, 3])
    subbands = rng.choice([1, 3, 9])
    snr_db = rng.uniform(3, 25, (users, 1)) - rng.uniform(0, 20, (users, points))
    snr_db[np.arange(users), rng.integers(points, size=users)] = snr_db.max(axis=1) + 3
    gain = 10 ** (snr_db / 10)
    h = gaussian(rng, users, 2, points, 4, 1, subbands) * gain[:, None, :, None, None, None] ** 0.5
    weight = np.exp(0.3 * rng.normal(size=users)) / np.log2(1 + gain.max(axis=1))
    return h[None], gain[None], weight


def utility(scheduler: Scheduler, *arguments: Any, **named: Any) -> float:
    """The weighted bits of a call, as the scheduler counts them.

    A block that is sent below the lowest MCS counts for less, since it must be repeated.
    """
    with patch("dps_rrm.scheduler.scheduler.record", side_effect=record) as spy:
        scheduler(*arguments, **named)
    tti, allocation = spy.call_args.args
    return merits(tti.problem, allocation)[1].sum()


def replay(decision: Decision) -> Callable[[Observation], Assignment]:
    """A policy that sends the same precoders from the same points."""
    return lambda _: Assignment(decision.serving[0], decision.stream_precoder[0])


def ratios(seeds: range, reports: bool, most_users: int = 12) -> dict[tuple, np.ndarray]:
    """For each of ``PAIRS``, the first's weighted bits over the second's in each TTI."""
    pairs = [pair for pair in PAIRS if not (reports and pair[0][0] == "jt")]
    bits = defaultdict(list)
    for seed in seeds:
        h, gain, weight = random_tti(seed, most_users)
        options = {"rate_table": TABLE, "raise_targets": True, "subband_size": 1}
        options["bs_max_power_dbm"] = 30 + 10 * np.log10(h.shape[-1])
        csi = Scheduler(max_streams=2, **options).feedback(h, 1, gain) if reports else h
        distance = gain**-0.3 * np.random.default_rng(seed).lognormal(0, 0.3, gain.shape)
        call = {"rate_weight": weight, "rsrp": gain, "distance": distance}
        alone = Scheduler(scheme="single-user", max_streams=2, **options)(csi, 1, **call)
        for name, streams in {side for pair in pairs for side in pair}:
            scheme = replay(alone) if name == REPLAYED else name
            scheduler = Scheduler(scheme=scheme, max_streams=streams, **options)
            bits[name, streams].append(utility(scheduler, csi, 1, **call))
    return {(more, less): np.divide(bits[more], bits[less]) for more, less in pairs}


def main() -> None:
    explicit, reported = (ratios(UNSEEN, reports) for reports in (False, True))

    def cell(values: np.ndarray | None) -> str:
        """The mean, the least, and how many are under 0.9."""
        if values is None:
            return ""
        return f"{values.mean():.3f} / {values.min():.2f} / {(values < 0.9).sum()}"

    def label(scheme: str, streams: int) -> str:
        if scheme == REPLAYED:
            return "`single-user`, valued in the cluster"
        return f"`{scheme}`" + (" with one stream" if streams == 1 else "")

    print_table(
        ["Scheme", "Over", "Explicit CSI", "LTE's reports"],
        ([label(*p[0]), label(*p[1]), cell(explicit[p]), cell(reported.get(p))] for p in PAIRS),
    )


if __name__ == "__main__":
    main()
