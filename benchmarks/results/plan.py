"""Each table of the results page: its runs, as a scenario file and the keys that they change."""

import math
from dataclasses import dataclass, field
from typing import Any

from benchmarks.file_traffic import FOUR_ANTENNAS, MACRO, OFFICE

POWER, THROUGHPUT, EDGE = "tx_power_w", "throughput_mbps", "cell_edge_mbps"
PERCEIVED, UTILISATION = "perceived_mbps", "utilisation"
FAIR, CONSUMED, DELAY = "geometric_mean_mbps", "consumed_power_w", "delay_ms"
SATISFIED = "satisfied_share"
RATES = (THROUGHPUT, FAIR, EDGE)

COORDINATED = ["dps", "cscb-channel", "cscb-rsrp"]
OF_3GPP = ["su-dps", "single-user"]
IN_OFFICE = OFFICE | {"traffic.files_per_s": 1.5}
LATE = {"csi.delay_ms": 5, "csi.period_ms": 5, "csi.error_db": -20}
EXPLICIT = {"csi.feedback": "explicit"}
REPORTS = {"csi.feedback": "codebook"}
LIGHT = LATE | REPORTS | {"traffic.rate_mbps": 1}
HARD = {"coordination.effort": 8, "drops": 8}
BIASES = {f"{bias} dB": {"nodes.bias_db": bias} for bias in (0, 3, 6, 9)}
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
            "Late and noisy": LATE | {"schemes": COORDINATED},
            "Late and noisy, effort 8": LATE | HARD | {"schemes": COORDINATED},
            "Reports, 1 Mbit/s": LIGHT | {"schemes": [*COORDINATED, "uncoordinated", *OF_3GPP]},
            "Reports, 1 Mbit/s, effort 8": LIGHT | HARD | {"schemes": COORDINATED},
        },
        drops=20,
    ),
    "energy": Table(
        "quickstart",
        LATE | REPORTS | {"schemes": COORDINATED, "traffic.rate_mbps": 0.5},
        means=(CONSUMED, THROUGHPUT, "outage", DELAY),
        gains=(CONSUMED,),
        changes=(CONSUMED,),
        heading="Objective",
        runs={f"`{aim}`": {"coordination.objective": aim} for aim in ("power", "energy")},
    ),
    "macro": Table(
        "lte-comp-1",
        NARROW,
        means=RATES,
        gains=RATES,
        heading="CSI",
        runs={
            "Reports": {"schemes": [*COORDINATED, "uncoordinated", *OF_3GPP]},
            "Reports, effort 8": HARD | {"schemes": COORDINATED},
            "Explicit": EXPLICIT | {"schemes": [*COORDINATED, *OF_3GPP, "jt"], "drops": 10},
        },
        drops=20,
    ),
    "clusters": Table(
        "lte-comp-1",
        NARROW | {"schemes": [*COORDINATED, "su-dps"]},
        means=(),
        gains=(FAIR, EDGE),
        changes=(FAIR, EDGE),
        heading="Clusters",
        runs={
            "A site": {},
            "A site, with prices": {
                "coordination.exchange": "prices",
                "schemes": ["dps", "cscb-channel"],
            },
            "The network": {"coordination.clusters": "network"},
        },
    ),
    "pico": Table(
        "lte-comp-3",
        NARROW | {"schemes": [*COORDINATED, *OF_3GPP]},
        means=RATES,
        gains=RATES,
        heading="Bias",
        runs=BIASES
        | {"0 dB, effort 8": HARD | BIASES["0 dB"] | {"schemes": ["dps", "cscb-rsrp", "su-dps"]}},
    ),
    "files": Table(
        "lte-comp-1",
        MACRO | {"traffic.files_per_s": 1.85, "ttis": 2000},
        means=(PERCEIVED, UTILISATION, "bler"),
        gains=(PERCEIVED,),
        heading="CSI",
        runs={
            "Reports": {"schemes": [*COORDINATED, "uncoordinated", *OF_3GPP]},
            "Explicit": EXPLICIT | {"schemes": ["dps", "uncoordinated", *OF_3GPP], "drops": 6},
            "Reports, effort 8": HARD | {"schemes": ["dps", "su-dps"], "drops": 6},
        },
    ),
    "xr": Table(
        "xr",
        {"sweep": {}, "schemes": [*COORDINATED, "su-dps"]},
        means=(SATISFIED, "packet_loss", POWER),
        gains=(SATISFIED,),
        heading="Users in a sector",
        runs={f"{users}": {"users.per_sector": users} for users in (2, 3, 4)},
        drops=8,
    ),
    "office": Table(  # It comes last, since only Sionna 2 can run it.
        "indoor",
        {"ttis": 3500},
        means=(PERCEIVED, UTILISATION),
        gains=(PERCEIVED,),
        heading="Terminal",
        runs={
            "2 antennas": IN_OFFICE | {"schemes": [*COORDINATED, *OF_3GPP], "drops": 12},
            "4 antennas": FOUR_ANTENNAS
            | {"traffic.files_per_s": 2.1, "drops": 12}
            | {"schemes": [*COORDINATED, *OF_3GPP, "ncjt"]},
            "2 antennas, effort 8": IN_OFFICE | HARD | {"schemes": COORDINATED, "drops": 12},
        },
    ),
}
