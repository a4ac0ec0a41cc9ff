"""How users are served: link adaptation and coordination."""

from typing import Annotated, Literal

from dps_rrm.scenario.sections.base import (
    MAX_POINTS,
    SHORTEST_TTI_MS,
    AnyCase,
    Float,
    Int,
    Number,
    Section,
    key,
)


class Link(Section):
    """Link adaptation and HARQ."""

    sinr_target_db: Float = key(
        5.0, "SINR of the highest MCS that constant-rate traffic uses", "dB", ge=-5, le=25
    )
    max_qam: Annotated[Literal[64, 256], Number] = key(
        64, "Highest modulation: NR's MCS table 1 or 2"
    )
    max_layers: Int | None = key(
        None, "Most layers that a point sends on a subband; NR allows 12", ge=1, le=256
    )
    bler_target: Float = key(0.1, "Target for first transmissions", ge=0.001, le=0.5)
    step_db: Float | None = key(
        None, "Outer loop's rise after a failure; left out, it adapts", "dB", ge=0.001, le=3
    )
    max_transmissions: Int = key(4, "Transmissions of a block; 1 turns HARQ off", ge=1, le=8)
    round_trip_ms: Float = key(
        None,
        "Time from a transmission to its repeat; left out, 8 ms, but at most 16 TTIs",
        "ms",
        ge=SHORTEST_TTI_MS,
        le=32,
    )


class Coordination(Section):
    """Which points work together, and to what end."""

    clusters: Annotated[Literal["sector", "site", "sites", "network", "list"], AnyCase] = key(
        "site", "Points solved together; `sites` groups three neighbours"
    )
    cluster_list: tuple[tuple[Int, ...], ...] = key((), "Point indices of each cluster, for `list`")
    candidates: Int = key(3, "Strongest points that may serve a user", ge=1, le=MAX_POINTS)
    candidate_window_db: Float = key(
        20.0, "Candidates lie within this of the strongest point", "dB", ge=0, le=200
    )
    jt_points: Annotated[Literal["cluster", "candidates"], AnyCase] = key(
        "cluster", "Under `jt`, a user is served by its whole cluster or only by its candidates"
    )
    selection: Annotated[Literal["tti", "subband"], AnyCase] = key(
        "tti", "A user has one point in each"
    )
    hysteresis_db: Float = key(0.0, "Advantage needed to change point", "dB", ge=0, le=30)
    exchange: Annotated[Literal["none", "prices"], AnyCase] = key(
        "none", "With `prices`, clusters pay for the interference that they cause in each other"
    )
    backhaul_ms: Float = key(
        1, "Age of other clusters' prices at their first use", "ms", ge=SHORTEST_TTI_MS, le=1000
    )
    objective: Annotated[Literal["power", "margin", "energy"], AnyCase] = key(
        "power", "Minimise the sum power, the largest share of a cap, or the consumed energy"
    )
    effort: Float = key(
        1.0, "Restarts of the throughput search; its time grows in proportion", ge=0.01, le=1000
    )
