"""Refuse, before it starts, a run that cannot fit in memory."""

import math
import os
from pathlib import Path

import numpy as np
import psutil

from dps_rrm.errors import InputError
from dps_rrm.radio.channel import channel_memory
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.parameters import radio_of
from dps_rrm.simulation.placement import layout_of
from dps_rrm.simulation.replay import file_shape

__all__ = ["check_memory", "estimate_memory"]

GB = 1e9
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
LIBRARY_BYTES = 1.2 * GB
COMPILER_BYTES = 0.4 * GB  # The first run compiles the kernels.
SINGLE, DOUBLE = 8, 16  # Bytes of a complex number.
FILE_COPIES = 3
CSI_FRAMES = 2
# Of the scheduler's matrices: for each link in a cluster, each stream and each point's output.
LINK_COPIES, STREAM_COPIES, OUTPUT_COPIES = 4, 5, 3
TRACE_ROW_BYTES = 200
SITES_IN_A_CLUSTER = {"sector": 0, "site": 1, "sites": 3}


def estimate_memory(scenario: Scenario, workers: int = 1) -> float:
    """Peak bytes of one of ``workers`` processes, which runs a drop's schemes on its cores."""
    prbs = scenario.carrier.prbs
    if scenario.channel.model == "file":
        shape = file_shape(scenario.channel)
        num_ut, ut_antennas, num_bs, antennas = shape[1:5]
    else:
        num_ut, ut_antennas, num_bs = scenario.num_ut, scenario.users.antennas, scenario.num_bs
        node_antennas = scenario.nodes.antennas if scenario.nodes.per_sector else 1
        antennas = max(scenario.network.antennas, node_antennas)
    frame = SINGLE * num_ut * ut_antennas * num_bs * antennas * prbs
    traces = TRACE_ROW_BYTES * scenario.ttis * len(scenario.schemes)
    traces *= scenario.traces + len(scenario.trace_users)
    at_once = min(len(scenario.schemes), max(1, (os.cpu_count() or 1) // workers))
    schedulers = at_once * _scheduler_bytes(scenario, num_ut, num_bs, antennas)
    running = CSI_FRAMES * frame + schedulers + traces
    if scenario.channel.model == "file":
        return COMPILER_BYTES + LIBRARY_BYTES + FILE_COPIES * DOUBLE * math.prod(shape) + running
    return COMPILER_BYTES + channel_memory(layout_of(scenario), radio_of(scenario), running)


def check_memory(scenario: Scenario, workers: int = 1) -> None:
    """Raise ``InputError`` if ``workers`` drops at once need more memory than is free."""
    needed, free = workers * estimate_memory(scenario, workers), _free_memory()
    if needed <= free:
        return
    if scenario.channel.model == "file":
        remedy = "a smaller channel.file or fewer carrier.prbs"
    else:
        sites = "rows in network.sites_file" if scenario.network.sites_file else "network.sites"
        remedy = f"fewer {sites}, users.per_sector, nodes.per_sector or antennas"
    if scenario.traces or scenario.trace_users:
        remedy = f"traces = false, no trace_users, or {remedy}"
    if workers > 1:
        remedy = f"fewer workers than {workers}, or {remedy}"
    raise InputError(
        f"this run needs about {needed / GB:.1f} GB of memory and {free / GB:.1f} GB is free; "
        f"use {remedy}"
    )


def _scheduler_bytes(scenario: Scenario, num_ut: int, num_bs: int, antennas: int) -> float:
    prbs = scenario.carrier.prbs
    streams = math.ceil(prbs / scenario.carrier.subband_prbs) * num_ut * scenario.users.max_streams
    hermitian = streams * (LINK_COPIES * _largest_cluster(scenario, num_bs) + STREAM_COPIES)
    return DOUBLE * antennas**2 * (hermitian / 2 + OUTPUT_COPIES * num_bs * prbs)


def _largest_cluster(scenario: Scenario, num_bs: int) -> int:
    sites = SITES_IN_A_CLUSTER.get(scenario.coordination.clusters)
    if sites is None or scenario.channel.model == "file":
        return num_bs
    sectors = max(1, sites * int(np.bincount(layout_of(scenario).macros.site).max()))
    return min(num_bs, sectors * (1 + scenario.nodes.per_sector))


def _free_memory() -> int:
    # Inside a container the system reports the host's memory.
    limits = [psutil.virtual_memory().available]
    for path in map(Path, CONTAINER_LIMITS):
        try:
            limits.append(int(path.read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)
