"""What a reader must know before quoting a case: where its window or sample biases a KPI."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.scenario.sections.csi import QUANTISED

LEAST_FILES_A_DROP = 20
MOST_UNFINISHED = 0.1
LEAST_FULL_BUFFER_TTIS = 400
_NEVER_HOLDING = {"uncoordinated", "single-user"}


def case_cautions(
    keys: Mapping[str, Any], files: pd.DataFrame | None, drops: int, placements: int
) -> Iterator[str]:
    """Sentences for one case.

    Args:
        keys: The case's scenario, by dotted key.
        files: The case's rows of ``Results.files``, or ``None`` if it stored no files.
        drops: How many of its drops have finished.
        placements: How many different placements of the users those have.
    """
    if placements == 1 < drops:
        yield (
            "All drops replay one placement of the users, so they give no confidence interval. "
            "For one, give channel.file a batch axis of independent placements."
        )
    if keys.get("csi.feedback") in QUANTISED and "jt" in keys["schemes"]:
        yield (
            "Codebook reports hold no phases between points, so jt cannot send jointly and "
            "repeats dps. Leave it out of schemes."
        )
    if keys["coordination.objective"] == "energy" and _NEVER_HOLDING & set(keys["schemes"]):
        yield (
            "uncoordinated and single-user hold no bits and never leave micro sleep, so a gain "
            "over them includes bundling. For point selection alone, compare with cscb-rsrp."
        )
    model = keys["traffic.model"]
    carrier = Carrier(subcarrier_spacing_khz=keys.get("carrier.subcarrier_spacing_khz", 15))
    warmup_ms = keys["warmup_ttis"] * carrier.tti_ms
    if model == "ftp":
        yield from _file_cautions(files, drops, warmup_ms)
    elif model == "full_buffer" and keys["ttis"] < LEAST_FULL_BUFFER_TTIS:
        yield (
            "So short a window serves users unevenly: cell edge, fairness and geometric mean read "
            f"low. Raise ttis to {LEAST_FULL_BUFFER_TTIS} or more."
        )
    elif model == "constant_rate" and warmup_ms < keys["traffic.deadline_ms"]:
        yield (
            "Measuring starts before a bit can reach its deadline, so outage and delay can read "
            "low. Raise warmup_ttis to cover traffic.deadline_ms."
        )


def bler_cautions(bler: pd.Series, target: float) -> Iterator[str]:
    """``bler`` holds one case's mean for each scheme."""
    if bler.max() > 2 * target:
        yield (
            f"{bler.idxmax()} loses {bler.max():.0%} of its first transmissions against "
            f"a target of {target:.0%}, so its rates read low. Outer loops may not have settled: "
            "raise warmup_ttis, or lower carrier.subband_prbs."
        )


def _file_cautions(files: pd.DataFrame | None, drops: int, warmup_ms: float) -> Iterator[str]:
    if files is None:
        yield "These drops have no table of files: perceived throughput is by user, not by file."
        return
    if files.empty or files["files"].min() < LEAST_FILES_A_DROP * drops:
        yield (
            f"With fewer than {LEAST_FILES_A_DROP} files a drop, the 5th percentile of perceived "
            "throughput reads high. Raise ttis."
        )
    if (unfinished := (files["unfinished"] / files["files"]).max()) > MOST_UNFINISHED:
        yield (
            f"Up to {unfinished:.0%} of a scheme's files are unfinished, and count with their rate "
            "and delay so far, so perceived throughput reads high. Raise ttis and lower "
            "traffic.counted_share; if the share stays, the network is overloaded."
        )
    if (transfer_ms := files["transfer_ms"].max()) > warmup_ms:
        yield (
            f"A file takes {transfer_ms:.0f} ms or more and the warm-up {warmup_ms:g}, so the "
            "network is still filling and perceived throughput reads high. Raise warmup_ttis."
        )
