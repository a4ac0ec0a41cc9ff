"""Key performance indicators of one drop."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

__all__ = ["KPIS", "Kpi", "drop_kpis"]

EDGE = 0.05


@dataclass(frozen=True)
class Kpi:
    """A column of ``drop_kpis``; ``better`` is None where neither direction is a gain."""

    name: str
    label: str
    unit: str
    better: Literal["higher", "lower"] | None


KPIS = (
    Kpi("tx_power_w", "Transmit power of the data", "W", "lower"),
    Kpi("throughput_mbps", "Throughput", "Mbit/s", "higher"),
    Kpi("geometric_mean_mbps", "Geometric-mean throughput", "Mbit/s", "higher"),
    Kpi("cell_edge_mbps", "Cell-edge throughput", "Mbit/s", "higher"),
    Kpi("bler", "BLER", "", None),
    Kpi("outage", "Outage", "", "lower"),
    Kpi("offered_mbps", "Offered traffic", "Mbit/s", None),
    Kpi("spectral_efficiency", "Cell-average spectral efficiency", "bit/s/Hz", "higher"),
    Kpi("edge_spectral_efficiency", "Cell-edge spectral efficiency", "bit/s/Hz", "higher"),
    Kpi("perceived_mbps", "User-perceived throughput", "Mbit/s", "higher"),
    Kpi("edge_perceived_mbps", "Cell-edge perceived throughput", "Mbit/s", "higher"),
    Kpi("utilisation", "Resource utilisation", "", None),
    Kpi("macro_utilisation", "Resource utilisation of macro cells", "", None),
    Kpi("node_utilisation", "Resource utilisation of pico cells", "", None),
    Kpi("satisfied_share", "Share of satisfied users", "", "higher"),
    Kpi("packet_loss", "Share of packets lost or late", "", "lower"),
    Kpi("delay_ms", "Delay", "ms", "lower"),
    Kpi("delay_p99_ms", "Delay, 99th percentile", "ms", "lower"),
    Kpi("fairness", "Fairness (Jain)", "", "higher"),
    Kpi("consumed_power_w", "Consumed power", "W", "lower"),
    Kpi("bits_per_joule", "Energy efficiency", "bit/J", "higher"),
    Kpi("switch_rate_hz", "Point switches per user", "1/s", None),
    Kpi("feedback_bps", "Feedback per user", "bit/s", "lower"),
    Kpi("handover_rate_hz", "Handovers per user", "1/s", None),
    Kpi("ping_pong_share", "Share of ping-pongs", "", None),
    Kpi("link_failure_rate_hz", "Lost links per user", "1/s", "lower"),
    Kpi("handover_failure_share", "Share of failed handovers", "", "lower"),
)


def drop_kpis(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Reduce the tables of ``simulate_drop`` to ``scheme`` and a column for each KPI.

    A KPI is NaN where the drop has nothing to take it from: no file, no block or no bit.
    """
    rows = []
    for _, totals in tables["schemes"].iterrows():
        own = {name: table[table["scheme"] == totals["scheme"]] for name, table in tables.items()}
        rows.append(
            {
                "scheme": totals["scheme"],
                **_user_kpis(own["users"], totals),
                **_perceived_kpis(own["users"], own.get("files")),
                **_point_kpis(own["points"], totals),
            }
        )
    return pd.DataFrame(rows)[["scheme", *(kpi.name for kpi in KPIS)]]


def _user_kpis(users: pd.DataFrame, totals: pd.Series) -> dict[str, float]:
    # An FTP user without a file has no rate to rank.
    counted = users[users["counted"]]
    active = counted[counted["active"]]
    timed = active[active["satisfied"].notna()]
    rate = active["throughput_mbps"]
    throughput = users["throughput_mbps"].sum()
    bandwidth, failed = totals["bandwidth_mhz"], totals["failed_handovers"]
    cells, user_seconds = (
        totals["cells"] * len(counted) / len(users),
        totals["duration_s"] * len(counted),
    )
    return {
        "throughput_mbps": throughput,
        "offered_mbps": totals["offered_bits"] / totals["duration_s"] / 1e6,
        "cell_edge_mbps": rate.quantile(EDGE),
        "bler": _ratio(totals["first_failures"], totals["first_transmissions"]),
        "outage": active["outage"].mean(),
        "spectral_efficiency": counted["throughput_mbps"].sum() / bandwidth / cells,
        "edge_spectral_efficiency": rate.quantile(EDGE) / bandwidth,
        "fairness": _ratio(rate.sum() ** 2, len(active) * (rate**2).sum()),
        "geometric_mean_mbps": 0.0 if (rate == 0).any() else np.exp(np.log(rate).mean()),
        "switch_rate_hz": active["switch_rate_hz"].mean(),
        "feedback_bps": totals["feedback_bits"] / totals["duration_s"] / len(users),
        "satisfied_share": timed["satisfied"].mean(),
        "packet_loss": _ratio(timed["lost_packets"].sum(), timed["packets"].sum()),
        "delay_ms": totals["delay_ms"],
        "delay_p99_ms": totals["delay_p99_ms"],
        "handover_rate_hz": totals["handovers"] / user_seconds,
        "link_failure_rate_hz": totals["link_failures"] / user_seconds,
        "handover_failure_share": _ratio(failed, failed + totals["handovers"]),
        "ping_pong_share": _ratio(totals["ping_pongs"], totals["handovers"]),
    }


def _perceived_kpis(users: pd.DataFrame, files: pd.DataFrame | None) -> dict[str, float]:
    rates = (users[users["counted"]] if files is None else files)["perceived_mbps"].dropna()
    # A drop has few files, and the usual rule would put the 5th percentile of 30 at the 8th.
    method: Literal["linear", "median_unbiased"] = "linear" if files is None else "median_unbiased"
    return {
        "perceived_mbps": rates.mean(),
        "edge_perceived_mbps": np.quantile(rates, EDGE, method=method) if len(rates) else np.nan,
    }


def _point_kpis(points: pd.DataFrame, totals: pd.Series) -> dict[str, float]:
    consumed = points["consumed_power_w"].sum()
    return {
        "tx_power_w": points["tx_power_w"].sum(),
        "consumed_power_w": consumed,
        "bits_per_joule": totals["delivered_bits"] / totals["duration_s"] / consumed,
        "utilisation": points["load"].mean(),
        **{
            f"{kind}_utilisation": points["load"][points["kind"] == kind].mean()
            for kind in ("macro", "node")
        },
    }


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else np.nan
