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
    Kpi("tx_power_w", "Transmit power", "W", "lower"),
    Kpi("throughput_mbps", "Throughput", "Mbit/s", "higher"),
    Kpi("cell_edge_mbps", "Cell-edge throughput", "Mbit/s", "higher"),
    Kpi("bler", "BLER", "", None),
    Kpi("outage", "Outage", "", "lower"),
    Kpi("offered_mbps", "Offered traffic", "Mbit/s", None),
    Kpi("spectral_efficiency", "Cell-average spectral efficiency", "bit/s/Hz", "higher"),
    Kpi("edge_spectral_efficiency", "Cell-edge spectral efficiency", "bit/s/Hz", "higher"),
    Kpi("perceived_mbps", "User-perceived throughput", "Mbit/s", "higher"),
    Kpi("edge_perceived_mbps", "Cell-edge perceived throughput", "Mbit/s", "higher"),
    Kpi("utilisation", "Resource utilisation", "", None),
    Kpi("delay_ms", "Delay", "ms", "lower"),
    Kpi("fairness", "Fairness (Jain)", "", "higher"),
    Kpi("geometric_mean_mbps", "Geometric-mean throughput", "Mbit/s", "higher"),
    Kpi("consumed_power_w", "Consumed power", "W", "lower"),
    Kpi("bits_per_joule", "Energy efficiency", "bit/J", "higher"),
    Kpi("switch_rate_hz", "Point switches per user", "1/s", None),
)


def drop_kpis(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Reduce the tables of ``simulate_drop`` to ``scheme`` and one finite column for each KPI."""
    users, points = tables["users"], tables["points"]
    rows = [
        {
            "scheme": totals["scheme"],
            **_user_kpis(users[users["scheme"] == totals["scheme"]], totals),
            **_point_kpis(points[points["scheme"] == totals["scheme"]], totals),
        }
        for _, totals in tables["schemes"].iterrows()
    ]
    return pd.DataFrame(rows)[["scheme", *(kpi.name for kpi in KPIS)]]


def _user_kpis(users: pd.DataFrame, totals: pd.Series) -> dict[str, float]:
    # An FTP user without a file has no rate to rank.
    active = users[users["active"]]
    rate, perceived = active["throughput_mbps"], active["perceived_mbps"]
    throughput = users["throughput_mbps"].sum()
    bandwidth = totals["bandwidth_mhz"]
    return {
        "throughput_mbps": throughput,
        "offered_mbps": totals["offered_bits"] / totals["duration_s"] / 1e6,
        "cell_edge_mbps": _edge(rate),
        "bler": _ratio(totals["first_failures"], totals["first_transmissions"]),
        "outage": _ratio(active["outage"].sum(), len(active)),
        "spectral_efficiency": throughput / bandwidth / totals["cells"],
        "edge_spectral_efficiency": _edge(rate) / bandwidth,
        "perceived_mbps": _ratio(perceived.sum(), len(active)),
        "edge_perceived_mbps": _edge(perceived),
        "delay_ms": _ratio(
            totals["waiting_bit_ms"], totals["delivered_bits"] + totals["dropped_bits"]
        ),
        "fairness": _ratio(rate.sum() ** 2, len(active) * (rate**2).sum()),
        "geometric_mean_mbps": _geometric_mean(rate),
        "switch_rate_hz": _ratio(active["switch_rate_hz"].sum(), len(active)),
    }


def _point_kpis(points: pd.DataFrame, totals: pd.Series) -> dict[str, float]:
    consumed = points["consumed_power_w"].sum()
    return {
        "tx_power_w": points["tx_power_w"].sum(),
        "consumed_power_w": consumed,
        "bits_per_joule": totals["delivered_bits"] / totals["duration_s"] / consumed,
        "utilisation": points["load"].mean(),
    }


def _edge(rates: pd.Series) -> float:
    return float(np.quantile(rates, EDGE)) if len(rates) else 0.0


def _geometric_mean(rates: pd.Series) -> float:
    return float(np.exp(np.log(rates).mean())) if rates.min() > 0 else 0.0


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0
