"""What a reader must know before quoting a case: where its window or sample biases a KPI."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from dps_rrm.scenario.schema import HARQ_PROCESSES
from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.scenario.sections.csi import QUANTISED
from dps_rrm.scenario.sections.traffic import FULL_BUFFER_TTIS

LEAST_FILES_A_DROP = 20
_NEVER_HOLDING = {"single-user", "su-dps", "ncjt"}


def traffic_classes(keys: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The ``name``, ``model`` and ``deadline_ms`` of each class in a case's stored keys."""
    model, deadline_ms = keys["traffic.model"], keys["traffic.deadline_ms"]
    everybody = {"name": model, "model": model, "deadline_ms": deadline_ms}
    return keys.get("traffic.classes") or [everybody]


def with_deadlines(keys: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Those classes whose packets are lost when they are late."""
    return [c for c in traffic_classes(keys) if c["model"] in ("constant_rate", "frames")]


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
            "single-user, su-dps and ncjt hold no bits and never leave micro sleep, so a gain "
            "over them includes bundling. For point selection alone, compare with cscb-rsrp."
        )
    carrier = Carrier(subcarrier_spacing_khz=keys.get("carrier.subcarrier_spacing_khz", 15))
    processes = carrier.ttis(keys["link.round_trip_ms"])
    if processes > HARQ_PROCESSES and keys["link.max_transmissions"] > 1:
        yield (
            f"This round trip takes {processes} HARQ processes, and NR has {HARQ_PROCESSES}. "
            "A real terminal would stall, so peak rates read high. Set link.round_trip_ms to "
            f"{HARQ_PROCESSES * carrier.tti_ms:g} or less."
        )
    models = {group["model"] for group in traffic_classes(keys)}
    warmup_ms = keys["warmup_ttis"] * carrier.tti_ms
    if "ftp" in models:
        yield from _file_cautions(files, drops, warmup_ms)
    if "full_buffer" in models and keys["ttis"] < FULL_BUFFER_TTIS:
        yield (
            "So short a window serves users unevenly: cell edge, fairness and geometric mean read "
            f"low. Leave ttis out, or raise it to {FULL_BUFFER_TTIS}."
        )
    if any(warmup_ms < group["deadline_ms"] for group in with_deadlines(keys)):
        yield (
            "Measuring starts before a bit can reach its deadline, so outage and delay can read "
            "low. Leave warmup_ttis out, or raise it to cover traffic.deadline_ms."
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
            f"With fewer than {LEAST_FILES_A_DROP} files a drop, a drop's own 5th percentile, "
            "edge_perceived_mbps, reads high. Read perceived_p5_mbps, or raise ttis."
        )
    if unfinished := files["unfinished"].to_numpy().max(initial=0):
        yield (
            f"The network is overloaded, or its drops were cut short: up to {unfinished} of a "
            "scheme's files never finished. They count with their rate so far."
        )
    if (transfer_ms := files["transfer_ms"].max()) > warmup_ms:
        yield (
            f"A file takes {transfer_ms:.0f} ms or more and the warm-up {warmup_ms:g}, so the "
            "network is still filling and perceived throughput reads high. Raise warmup_ttis."
        )
