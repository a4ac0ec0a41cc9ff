"""The network's knowledge of the channel."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from dps_rrm.scenario.sections.base import (
    PERFECT_ESTIMATE_DB,
    SHORTEST_TTI_MS,
    AnyCase,
    Float,
    Int,
    Section,
    key,
)

if TYPE_CHECKING:
    from dps_rrm.scenario.schema import Scenario


class Csi(Section):
    """What the network knows of the channel."""

    feedback: Annotated[Literal["explicit", "codebook"], AnyCase] = key(
        "explicit", "The channel itself, or LTE's rank, precoder index and CQI"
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


def csi_faults(scenario: "Scenario") -> Iterator[str]:
    """Say why the feedback does not suit the arrays, and what would."""
    if scenario.csi.feedback != "codebook" or scenario.channel.model == "file":
        return
    for name in ("network", "nodes") if scenario.nodes.per_sector else ("network",):
        if (antennas := getattr(scenario, name).antennas) not in (2, 4):
            yield (
                f"{name}.antennas is {antennas}, but LTE's codebooks are for 2 or 4; "
                'use one of those, or csi.feedback = "explicit"'
            )
