"""Each table of the results page: its runs, as a scenario file and the keys that they change."""

from dataclasses import dataclass
from typing import Any

POWER, THROUGHPUT, EDGE = "tx_power_w", "throughput_mbps", "cell_edge_mbps"
FAIR, CONSUMED, DELAY = "geometric_mean_mbps", "consumed_power_w", "delay_ms"
PERCEIVED, SLOWEST = "perceived_mbps", "edge_perceived_mbps"

COORDINATED = {"schemes": ["dps", "cscb-channel", "cscb-rsrp"]}
FRESH = {"csi.delay_ms": 0, "csi.period_ms": 1, "csi.error_db": -100}
WINDOW = {"warmup_ttis": 60, "ttis": 120}
PRICES = {"coordination.exchange": "prices"}


@dataclass(frozen=True)
class Table:
    """A row for each run and scheme.

    Attributes:
        scenario: A file in ``scenarios/``.
        common: The keys that all runs change.
        runs: Those of each, by its label under the ``heading``.
        means: KPIs to show.
        gains: KPIs in which to show the gain of ``dps`` over the row's scheme, or with
            ``across_runs`` that of the row over the first run.
    """

    scenario: str
    common: dict[str, Any]
    heading: str
    runs: dict[str, dict[str, Any]]
    means: tuple[str, ...]
    gains: tuple[str, ...]
    across_runs: bool = False
    drops: int = 10


def exchange(scenario: str, keys: dict[str, Any], delays_ms: tuple[int, ...]) -> Table:
    runs = {"Apart": {}, "One cluster of all": {"coordination.clusters": "network"}}
    runs |= {f"Prices, {ms} ms late": PRICES | {"coordination.backhaul_ms": ms} for ms in delays_ms}
    common = FRESH | {"schemes": ["dps"], "warmup_ttis": 100, "ttis": 100} | keys
    return Table(scenario, common, "Clusters", runs, (POWER, FAIR, EDGE), (FAIR, EDGE), True)


TABLES = {
    "quickstart": Table(
        "quickstart",
        {},
        "",
        {"": {}},
        (POWER, THROUGHPUT, "outage", DELAY, "switch_rate_hz"),
        (POWER,),
        drops=20,
    ),
    "load": Table(
        "quickstart",
        COORDINATED | {"warmup_ttis": 40, "ttis": 60},
        "Mbit/s a user",
        {f"{rate:g}": {"traffic.rate_mbps": rate} for rate in (0.5, 1, 3, 4)},
        (POWER, THROUGHPUT, "outage"),
        (POWER, THROUGHPUT),
    ),
    "delay": Table(
        "quickstart",
        COORDINATED | {"warmup_ttis": 60, "ttis": 60},
        "CSI delay, ms",
        {f"{ms}": {"csi.delay_ms": ms} for ms in (5, 40)},
        (POWER, THROUGHPUT, "outage"),
        (POWER,),
    ),
    "exchange": exchange("lte-comp-1", {"carrier.prbs": 24}, (1, 5, 20, 50)),
    "exchange-nodes": exchange("lte-comp-3", {"carrier.prbs": 12}, (1, 50)),
}
