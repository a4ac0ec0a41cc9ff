"""Each table of the results page: its runs, as a scenario file and the keys that they change."""

import math
from dataclasses import dataclass, field
from typing import Any

POWER, THROUGHPUT, EDGE = "tx_power_w", "throughput_mbps", "cell_edge_mbps"
PERCEIVED, PERCEIVED_EDGE = "perceived_mbps", "edge_perceived_mbps"
FAIR, CONSUMED, DELAY = "geometric_mean_mbps", "consumed_power_w", "delay_ms"
SATISFIED = "satisfied_share"
RATES = (THROUGHPUT, FAIR, EDGE)

COORDINATED = ["dps", "cscb-channel", "cscb-rsrp"]
OF_3GPP = ["su-dps", "single-user"]
LATE = {"csi.delay_ms": 5, "csi.period_ms": 5, "csi.error_db": -20}
EXPLICIT = {"csi.feedback": "explicit"}
HARD = {"coordination.effort": 8, "schemes": ["dps", "cscb-rsrp"], "drops": 4}
# 12 of the scenarios' 50 resource blocks, at the same power density.
_CUT_DB = round(10 * math.log10(50 / 12), 1)
NARROW = {"carrier.prbs": 12, "network.power_dbm": 46 - _CUT_DB, "nodes.power_dbm": 30 - _CUT_DB}


@dataclass(frozen=True)
class Table:
    """A row for each run and scheme.

    Attributes:
        scenario: A file in ``scenarios/``.
        common: The keys that all runs change.
        means: KPIs to show.
        gains: KPIs in which to show the gain of ``dps`` over the row's scheme.
        changes: KPIs in which to show the change from the first run, for the row's scheme.
        runs: The keys that each run changes, by its label under the ``heading``.
        drops: Of each run that does not set its own.
    """

    scenario: str
    common: dict[str, Any]
    means: tuple[str, ...]
    gains: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()
    heading: str = ""
    runs: dict[str, dict[str, Any]] = field(default_factory=lambda: {"": {}})
    drops: int = 10


TABLES = {
    "quickstart": Table(
        "quickstart",
        {},
        means=(POWER, THROUGHPUT, "outage"),
        gains=(POWER,),
        heading="CSI",
        runs={
            "Perfect": {},
            "Late and noisy": LATE | {"schemes": [*COORDINATED, "uncoordinated"]},
            "Late and noisy, effort 8": LATE | HARD,
        },
        drops=12,
    ),
    "energy": Table(
        "quickstart",
        LATE | {"schemes": COORDINATED, "traffic.rate_mbps": 0.5},
        means=(CONSUMED, THROUGHPUT, "outage", DELAY),
        gains=(CONSUMED,),
        changes=(CONSUMED,),
        heading="Objective",
        runs={f"`{aim}`": {"coordination.objective": aim} for aim in ("power", "energy")},
        drops=6,
    ),
    "macro": Table(
        "lte-comp-1",
        NARROW,
        means=RATES,
        gains=RATES,
        heading="CSI",
        runs={
            "Reports": {"schemes": [*COORDINATED, "uncoordinated", *OF_3GPP]},
            "Reports, effort 8": HARD,
            "Explicit": EXPLICIT | {"schemes": [*COORDINATED, "uncoordinated", *OF_3GPP, "jt"]},
        },
        drops=8,
    ),
    "pico": Table(
        "lte-comp-3",
        NARROW | {"schemes": [*COORDINATED, *OF_3GPP]},
        means=RATES,
        gains=RATES,
        heading="Bias",
        runs={
            **{f"{bias} dB": {"nodes.bias_db": bias} for bias in (0, 6)},
            "0 dB, effort 8": HARD | {"nodes.bias_db": 0},
        },
        drops=6,
    ),
    "clusters": Table(
        "lte-comp-1",
        NARROW | EXPLICIT | {"schemes": ["dps"]},
        means=(POWER, *RATES),
        changes=(POWER, *RATES),
        heading="Clusters",
        runs={
            "A site": {},
            "A site, with prices": {"coordination.exchange": "prices"},
        },
        drops=6,
    ),
    "xr": Table(
        "xr",
        {"sweep": {}},
        means=(SATISFIED, "packet_loss", POWER),
        gains=(SATISFIED,),
        heading="Users in a sector",
        runs={f"{users}": {"users.per_sector": users} for users in (2, 3, 4)},
        drops=4,
    ),
}
