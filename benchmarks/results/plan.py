"""Each table of the results page: its runs, as a scenario file and the keys that they change."""

from dataclasses import dataclass
from typing import Any

POWER, THROUGHPUT, EDGE = "tx_power_w", "throughput_mbps", "cell_edge_mbps"
PERCEIVED, PERCEIVED_EDGE = "perceived_mbps", "edge_perceived_mbps"
FAIR, CONSUMED, DELAY = "geometric_mean_mbps", "consumed_power_w", "delay_ms"

COORDINATED = {"schemes": ["dps", "cscb-channel", "cscb-rsrp"]}
FRESH = {"csi.delay_ms": 0, "csi.period_ms": 1, "csi.error_db": -100}
PRICES = {"coordination.exchange": "prices"}
WINDOW = {"warmup_ttis": 60, "ttis": 120}
LTE = {"schemes": [*COORDINATED["schemes"], "single-user"], "users.max_streams": 2}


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
        losses: Count the drops in which ``dps`` needs more power than the row's scheme.
        sionna: The generation to run on.
    """

    scenario: str
    common: dict[str, Any]
    heading: str
    runs: dict[str, dict[str, Any]]
    means: tuple[str, ...]
    gains: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()
    losses: bool = False
    drops: int = 10
    sionna: int = 1


def prices(delays_ms: tuple[int, ...]) -> dict[str, dict[str, Any]]:
    return {f"Prices, {ms} ms late": PRICES | {"coordination.backhaul_ms": ms} for ms in delays_ms}


def exchange(scenario: str, keys: dict[str, Any], delays_ms: tuple[int, ...]) -> Table:
    runs = {"Apart": {}, "One cluster of all": {"coordination.clusters": "network"}}
    runs |= prices(delays_ms)
    common = FRESH | {"schemes": ["dps"], "warmup_ttis": 100, "ttis": 100} | keys
    return Table(scenario, common, "Clusters", runs, (POWER, FAIR), changes=(POWER, FAIR))


def energy(rate_mbps: float) -> Table:
    common = COORDINATED | WINDOW | {"traffic.rate_mbps": rate_mbps}
    runs = {f"`{aim}`": {"coordination.objective": aim} for aim in ("power", "energy")}
    means = (CONSUMED, THROUGHPUT, "outage", DELAY)
    return Table("quickstart", common, "Objective", runs, means, (CONSUMED,), (CONSUMED,))


def quickstart(sionna: int) -> Table:
    means = (POWER, THROUGHPUT, "outage", DELAY, "switch_rate_hz")
    return Table("quickstart", {}, "", {"": {}}, means, (POWER,), (), True, 20, sionna)


def comp(scenario: str, schemes: dict[str, list[str]], prbs: int = 50) -> Table:
    """``schemes`` by the kind of feedback."""
    runs = {kind.title(): {"csi.feedback": kind, "schemes": s} for kind, s in schemes.items()}
    kpis = (THROUGHPUT, EDGE)
    common = LTE | {"warmup_ttis": 60, "carrier.prbs": prbs}
    return Table(scenario, common, "Feedback", runs, kpis, kpis)


def load(files_per_s: float, warmup_ttis: int, ttis: int, **keys: Any) -> dict[str, Any]:
    return keys | {"traffic.files_per_s": files_per_s, "warmup_ttis": warmup_ttis, "ttis": ttis}


def ftp(scenario: str, runs: dict[str, dict[str, Any]]) -> Table:
    common = LTE | {"traffic.model": "ftp", "traffic.counted_share": 0.5}
    kpis = (PERCEIVED, PERCEIVED_EDGE)
    return Table(scenario, common, "Files/s a sector", runs, ("utilisation", POWER, *kpis), kpis)


MAIN, ONE_CSCB = LTE["schemes"], ["dps", "cscb-rsrp", "single-user"]
UNEVEN = {"traffic.busy_sector_factor": 4}

TABLES = {
    "quickstart": quickstart(sionna=1),
    "quickstart-sionna2": quickstart(sionna=2),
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
        COORDINATED | {"warmup_ttis": 100, "ttis": 60},
        "CSI delay, ms",
        {f"{ms}": {"csi.delay_ms": ms} for ms in (5, 40)},
        (POWER, THROUGHPUT, "outage"),
        (POWER,),
    ),
    "exchange": exchange("lte-comp-1", {"carrier.prbs": 24}, (1, 10, 50)),
    "exchange-one-antenna": exchange("lte-comp-1", {"carrier.prbs": 24, "users.antennas": 1}, (1,)),
    "exchange-nodes": exchange("lte-comp-3", {"carrier.prbs": 12, "ttis": 400}, (1,)),
    "exchange-constant-rate": Table(
        "quickstart",
        {"schemes": ["dps"], "coordination.clusters": "site", "warmup_ttis": 100, "ttis": 60},
        "Clusters",
        {"Apart": {}} | prices((1, 50)),
        (POWER, THROUGHPUT, "outage"),
        changes=(POWER,),
    ),
    "energy-night": energy(0.5),
    "energy-day": energy(2),
    "lte-comp-1": comp(
        "lte-comp-1", {"explicit": [*MAIN, "uncoordinated", "jt"], "codebook": MAIN}
    ),
    "lte-comp-2": comp("lte-comp-2", {"explicit": ONE_CSCB}, prbs=24),
    "lte-comp-3": comp("lte-comp-3", {"explicit": MAIN, "codebook": MAIN}, prbs=24),
    "lte-comp-4": comp("lte-comp-4", {"explicit": ONE_CSCB}, prbs=24),
    "ftp-1": ftp(
        "lte-comp-1",
        {
            "2.5": load(2.5, 100, 600, schemes=ONE_CSCB),
            "5": load(5, 200, 600, schemes=ONE_CSCB),
            "7": load(7, 300, 1200, schemes=ONE_CSCB),
            "3.5, uneven": load(3.5, 300, 600) | UNEVEN,
        },
    ),
    "ftp-3": ftp(
        "lte-comp-3",
        {
            "6": load(6, 100, 400),
            "12": load(12, 150, 400),
            "18": load(18, 200, 500),
            "8, uneven": load(8, 150, 400) | UNEVEN,
            "12, with prices": load(12, 150, 400) | COORDINATED | PRICES,
        },
    ),
}
