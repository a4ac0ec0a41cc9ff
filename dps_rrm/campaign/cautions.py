"""What a reader must know before quoting a case: where its window or sample biases a KPI."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

LEAST_FILES_A_DROP = 20
MOST_UNFINISHED = 0.2
LEAST_FULL_BUFFER_TTIS = 100
_NEVER_HOLDING = {"uncoordinated", "single-user"}


def case_cautions(keys: Mapping[str, Any], files: pd.DataFrame, drops: int) -> Iterator[str]:
    """Sentences for one case.

    Args:
        keys: The case's scenario, by dotted key.
        files: The case's rows of ``Results.files``.
        drops: How many of its drops have finished.
    """
    if keys.get("csi.feedback") == "codebook" and "jt" in keys["schemes"]:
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
    if model == "ftp":
        yield from _file_cautions(files, drops, keys["warmup_ttis"])
    elif model == "full_buffer" and keys["ttis"] < LEAST_FULL_BUFFER_TTIS:
        yield (
            "So short a window serves users unevenly: cell edge, fairness and geometric mean read "
            f"low. Raise ttis to {LEAST_FULL_BUFFER_TTIS} or more."
        )
    elif model == "constant_rate" and keys["warmup_ttis"] < keys["traffic.deadline_ms"]:
        yield (
            "Measuring starts before a bit can reach its deadline, so outage and delay can read "
            "low. Raise warmup_ttis above traffic.deadline_ms."
        )


def _file_cautions(files: pd.DataFrame, drops: int, warmup_ttis: int) -> Iterator[str]:
    if files.empty:
        yield "These drops have no table of files: perceived throughput is by user, not by file."
        return
    if files["files"].min() < LEAST_FILES_A_DROP * drops:
        yield (
            f"With fewer than {LEAST_FILES_A_DROP} files a drop, the 5th percentile of perceived "
            "throughput reads high. Raise ttis."
        )
    if (unfinished := (files["unfinished"] / files["files"]).max()) > MOST_UNFINISHED:
        yield (
            f"Up to {unfinished:.0%} of a scheme's files are unfinished, and count with their rate "
            "and delay so far. Raise ttis; if the share stays, the network is overloaded."
        )
    if (transfer_ms := files["transfer_ms"].max()) > warmup_ttis:
        yield (
            f"A file takes {transfer_ms:.0f} ms or more and the warm-up {warmup_ttis}, so the "
            "network is still filling and perceived throughput reads high. Raise warmup_ttis."
        )
