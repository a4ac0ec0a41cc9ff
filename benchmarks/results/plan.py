"""Each table of the results page: its runs, as a scenario file and the keys that they change."""

from dataclasses import dataclass
from typing import Any

POWER, THROUGHPUT, EDGE = "tx_power_w", "throughput_mbps", "cell_edge_mbps"
FAIR, CONSUMED, DELAY = "geometric_mean_mbps", "consumed_power_w", "delay_ms"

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
        gains: KPIs in which to show the gain of ``dps`` over the row's scheme.
        changes: KPIs in which to show the change from the first run, for the row's scheme.
    """

    scenario: str
    common: dict[str, Any]
    heading: str
    runs: dict[str, dict[str, Any]]
    means: tuple[str, ...]
    gains: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()
    drops: int = 10


def exchange(scenario: str, keys: dict[str, Any], delays_ms: tuple[int, ...]) -> Table:
    runs = {"Apart": {}, "One cluster of all": {"coordination.clusters": "network"}}
    runs |= {f"Prices, {ms} ms late": PRICES | {"coordination.backhaul_ms": ms} for ms in delays_ms}
    common = FRESH | {"schemes": ["dps"], "warmup_ttis": 100, "ttis": 100} | keys
    return Table(scenario, common, "Clusters", runs, (POWER, FAIR, EDGE), changes=(FAIR, EDGE))


def energy(rate_mbps: float) -> Table:
    common = COORDINATED | WINDOW | {"traffic.rate_mbps": rate_mbps}
    runs = {f"`{aim}`": {"coordination.objective": aim} for aim in ("power", "energy")}
    means = (CONSUMED, THROUGHPUT, "outage", DELAY)
    return Table("quickstart", common, "Objective", runs, means, (CONSUMED,), (CONSUMED,))


def comp(scenario: str) -> Table:
    schemes = ["dps", "cscb-channel", "cscb-rsrp", "uncoordinated", "single-user"]
    common = {"schemes": schemes, "users.max_streams": 2, "warmup_ttis": 60, "ttis": 100}
    runs = {kind.capitalize(): {"csi.feedback": kind} for kind in ("explicit", "codebook")}
    runs["Explicit"]["schemes"] = [*schemes, "jt"] if scenario == "lte-comp-1" else schemes
    return Table(scenario, common, "Feedback", runs, (THROUGHPUT, EDGE, "bler"), (THROUGHPUT, EDGE))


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
        {f"{rate:g}": {"traffic.rate_mbps": rate} for rate in (0.5, 1, 2, 3, 4)},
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
    "exchange-one-antenna": exchange("lte-comp-1", {"carrier.prbs": 24, "users.antennas": 1}, (1,)),
    "exchange-nodes": exchange("lte-comp-3", {"carrier.prbs": 12}, (1, 50)),
    "energy-night": energy(0.5),
    "energy-day": energy(2),
    **{f"lte-comp-{number}": comp(f"lte-comp-{number}") for number in range(1, 5)},
}
