"""Reading drops of release 0.1.0, which stored a number even for a KPI that was undefined."""

import pandas as pd

FIRST_RELEASE = "0.1.0"
_OF_ACTIVE_USERS = [
    "cell_edge_mbps",
    "edge_spectral_efficiency",
    "outage",
    "perceived_mbps",
    "edge_perceived_mbps",
    "geometric_mean_mbps",
    "switch_rate_hz",
]


def without_undefined(
    kpis: pd.DataFrame, totals: pd.DataFrame, users: pd.DataFrame, warmup_ttis: int
) -> pd.DataFrame:
    """One drop's ``kpis``, with NaN where its other tables show that a value means nothing."""
    run_ms = warmup_ttis + 1e3 * totals["duration_s"]
    nothing_left = totals["delivered_bits"] + totals["dropped_bits"] == 0
    nobody_active = ~kpis["scheme"].map(users.groupby("scheme")["active"].any())
    undefined = {
        **dict.fromkeys(_OF_ACTIVE_USERS, nobody_active),
        "bler": totals["first_transmissions"] == 0,
        "fairness": totals["delivered_bits"] == 0,
        # It divided the waiting of all bits by the few that had left.
        "delay_ms": nothing_left | (kpis["delay_ms"] > run_ms),
    }
    return kpis.assign(**{name: kpis[name].mask(where) for name, where in undefined.items()})
