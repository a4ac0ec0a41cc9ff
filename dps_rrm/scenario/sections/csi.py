"""The network's knowledge of the channel."""

from typing import Annotated, Literal

from dps_rrm.scenario.sections.base import (
    PERFECT_ESTIMATE_DB,
    SHORTEST_TTI_MS,
    AnyCase,
    Float,
    Int,
    Number,
    Section,
    key,
)

QUANTISED = ("codebook", "type1", "type2")
"""The kinds of feedback in which the network gets reports in place of the channel."""


class Csi(Section):
    """What the network knows of the channel."""

    feedback: Annotated[Literal["explicit", "codebook", "type1", "type2", "srs"], AnyCase] = key(
        "explicit", "The channel itself, LTE's reports, NR's Type I or II, or uplink sounding"
    )
    points: Int = key(3, "Points on which a user sends codebook reports", ge=1, le=3)
    delay_ms: Float = key(0, "Age of a report when it is first used", "ms", ge=0, le=100)
    period_ms: Float = key(1, "Time between reports", "ms", ge=SHORTEST_TTI_MS, le=160)
    error_db: Float = key(
        PERFECT_ESTIMATE_DB,
        "Estimation error over each link's mean gain; -100 is none",
        "dB",
        ge=PERFECT_ESTIMATE_DB,
        le=10,
    )
    data_pilots: Int = key(
        6, "Pilots from which a terminal estimates a layer on a PRB; 0 is no loss", ge=0, le=1000
    )
    beams: Annotated[Literal[2, 3, 4], Number] | None = key(
        None, "Beams of a Type II report; left out, 4, but 2 for a point with 4 antennas"
    )
    phases: Annotated[Literal[4, 8], Number] = key(8, "Phases of a weight in a Type II report")
    srs_max_power_dbm: Float = key(
        23.0, "A user's most power for sounding the whole band", "dBm", ge=-30, le=40
    )
    srs_p0_dbm: Float = key(
        -80.0, "Sounding power on a PRB, before path loss is compensated", "dBm", ge=-202, le=24
    )
    srs_alpha: Float = key(0.8, "Share of the path loss in dB that sounding makes up", ge=0, le=1)
    srs_gain_db: Float = key(9.0, "Processing gain of the sounding receiver", "dB", ge=0, le=60)
    srs_resources: Int = key(
        32, "Users who can sound in a period without interfering with each other", ge=1, le=10_000
    )


def array_fault(csi: Csi, antennas: int, rows: int | None) -> str | None:
    """Why an array has no codebook, as the end of a sentence; ``None`` if it has one.

    ``rows`` is ``network.antenna_rows``, or ``None`` for an array that always has one row.
    """
    if csi.feedback == "codebook":
        if antennas in (2, 4):
            return None
        return (
            ", but LTE's codebooks are for 2 or 4; use one of those, "
            'or csi.feedback = "type1", "type2" or "explicit"'
        )
    if csi.feedback == "type2" and antennas == 2 and rows:
        return ', but Type II needs at least 4; use csi.feedback = "type1"'
    from dps_rrm.feedback.panel import nearest_array  # Loads Numba, which other scenarios spare.

    columns, best_rows = nearest_array(antennas, rows or 1, keep_rows=rows is None)
    if (2 * columns * best_rows, best_rows) == (antennas, rows or 1):
        return None
    have, want = (f" with network.antenna_rows = {n}" if rows else "" for n in (rows, best_rows))
    return (
        f"{have}, for which NR has no codebook; "
        f"the nearest array with one has {2 * columns * best_rows} antennas{want}"
    )
