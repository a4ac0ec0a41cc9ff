"""Each table of the results page: its runs, as a scenario file and the keys that they change."""

from dataclasses import dataclass, field
from typing import Any

from examples.wmmse import WeightedMmse

POWER, THROUGHPUT, EDGE = "tx_power_w", "throughput_mbps", "cell_edge_mbps"
PERCEIVED, PERCEIVED_EDGE = "perceived_mbps", "edge_perceived_mbps"
FAIR, CONSUMED, DELAY = "geometric_mean_mbps", "consumed_power_w", "delay_ms"
RATES = (THROUGHPUT, FAIR, EDGE)

COORDINATED = ["dps", "cscb-channel", "cscb-rsrp"]
MAIN = [*COORDINATED, "single-user"]
NARROW = {"carrier.prbs": 12, "warmup_ttis": 60}
FRESH = {"csi.delay_ms": 0, "csi.period_ms": 1, "csi.error_db": -100}
TWO_STREAMS = {"users.max_streams": 2}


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
        policies: Schemes to run beside the scenario's, by name.
        losses: Count the drops in which ``dps`` needs more power than the row's scheme.
    """

    scenario: str
    common: dict[str, Any]
    means: tuple[str, ...]
    gains: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()
    heading: str = ""
    runs: dict[str, dict[str, Any]] = field(default_factory=lambda: {"": {}})
    policies: dict[str, Any] = field(default_factory=dict)
    losses: bool = False
    drops: int = 10


def energy(rate_mbps: float) -> Table:
    return Table(
        "quickstart",
        {"schemes": COORDINATED, "warmup_ttis": 60, "ttis": 120, "traffic.rate_mbps": rate_mbps},
        means=(CONSUMED, THROUGHPUT, "outage", DELAY),
        gains=(CONSUMED,),
        changes=(CONSUMED,),
        heading="Objective",
        runs={f"`{aim}`": {"coordination.objective": aim} for aim in ("power", "energy")},
    )


def clusters(scenario: str, drops: int) -> Table:
    return Table(
        scenario,
        NARROW | FRESH | {"schemes": ["dps"], "warmup_ttis": 100, "ttis": 400},
        means=(POWER, *RATES),
        changes=(POWER, *RATES),
        heading="Clusters",
        runs={
            "Separate, with prices": {"coordination.exchange": "prices"},
            "Separate, without prices": {},
            "One cluster of all": {"coordination.clusters": "network"},
        },
        drops=drops,
    )


def comp(scenario: str, explicit: list[str]) -> Table:
    return Table(
        scenario,
        NARROW | TWO_STREAMS,
        means=RATES,
        gains=RATES,
        heading="Feedback",
        runs={
            "Explicit": {"csi.feedback": "explicit", "schemes": explicit},
            "Codebook": {"csi.feedback": "codebook", "schemes": MAIN},
        },
    )


FTP = {"traffic.model": "ftp", "traffic.files_per_s": 18, "traffic.counted_share": 0.5}

TABLES = {
    "quickstart": Table(
        "quickstart",
        {},
        means=(POWER, THROUGHPUT, "outage", DELAY, "switch_rate_hz"),
        gains=(POWER,),
        losses=True,
        drops=20,
    ),
    "load": Table(
        "quickstart",
        {"schemes": COORDINATED, "warmup_ttis": 40, "ttis": 60},
        means=(POWER, THROUGHPUT, "outage"),
        gains=(POWER, THROUGHPUT),
        heading="Mbit/s a user",
        runs={f"{rate:g}": {"traffic.rate_mbps": rate} for rate in (0.5, 1, 2, 3, 4)},
    ),
    "delay": Table(
        "quickstart",
        {"schemes": COORDINATED, "warmup_ttis": 100, "ttis": 60},
        means=(POWER, THROUGHPUT, "outage"),
        gains=(POWER,),
        heading="CSI delay, ms",
        runs={f"{ms}": {"csi.delay_ms": ms} for ms in (5, 40)},
    ),
    "energy-night": energy(0.5),
    "energy-day": energy(2),
    "lte-comp-1": comp("lte-comp-1", [*MAIN, "uncoordinated", "jt"]),
    "lte-comp-3": comp("lte-comp-3", MAIN),
    "wmmse": Table(
        "lte-comp-1",
        NARROW | {"schemes": ["dps", "cscb-rsrp"]},
        means=(POWER, *RATES, "bler"),
        gains=RATES,
        policies={"wmmse": WeightedMmse()},
        drops=4,
    ),
    "clusters": clusters("lte-comp-1", drops=10),
    "clusters-nodes": clusters("lte-comp-3", drops=4),
    "ftp": Table(
        "lte-comp-3",
        TWO_STREAMS | FTP | {"schemes": MAIN, "warmup_ttis": 200, "ttis": 500},
        means=("utilisation", POWER, PERCEIVED, PERCEIVED_EDGE),
        gains=(POWER, PERCEIVED, PERCEIVED_EDGE),
    ),
}
