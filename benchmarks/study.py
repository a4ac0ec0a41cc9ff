"""A long study of one scheme: where its time goes, and whether time or memory grow. Needs Linux."""

import cProfile
import itertools
import pstats
import re
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import duration, print_table
from dps_rrm.radio.draws import sionna_topology
from dps_rrm.radio.topology import drop_topology
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.drop import Drop, simulate_drop
from dps_rrm.simulation.parameters import radio_of
from dps_rrm.simulation.placement import layout_of
from dps_rrm.sionna import backend
from examples.round_robin import round_robin

SHORT, LONG = 100, 1000
VARIANTS = {
    "Constant rate": {},
    "With sleep": {"coordination.objective": "energy"},
    "Full buffers, two streams, codebooks": {
        "traffic.model": "full_buffer",
        "users.antennas": 2,
        "users.max_streams": 2,
        "csi.feedback": "codebook",
    },
}
SIONNA_SAMPLES = 9
PARTS = {
    "Channel": ("radio/channel.py", ["at"]),
    "Scheduler": ("scheduler/scheduler.py", ["__call__"]),
    "True SINR": ("scheduler/scheduler.py", ["sinr"]),
    "Link layer": ("link/layer.py", ["begin", "finish"]),
}


class Cost(NamedTuple):
    seconds_per_tti: float
    peak_gb: float


def study(ttis: int) -> Scenario:
    """10 users a sector at 1 Mbit/s, 4 antennas, 50 PRBs in 9 subbands, clusters by site."""
    return Scenario(ttis=ttis, schemes=["dps"], users={"per_sector": 10})


def peak_gb() -> float:
    """The peak resident memory since the last call."""
    kilobytes = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    Path("/proc/self/clear_refs").write_text("5")
    return int(kilobytes) * 1024 / 1e9


def halves(scenario: Scenario) -> list[Cost]:
    """Of the first and the second half of the measured TTIs."""
    marks, ttis, half = [], itertools.count(1 - scenario.warmup_ttis), scenario.ttis // 2

    def mark() -> None:
        if next(ttis) in (0, half, 2 * half):
            marks.append((time.perf_counter(), peak_gb()))

    simulate_drop(scenario, 1, on_tti=mark)
    return [Cost((end - start) / half, gb) for (start, _), (end, gb) in itertools.pairwise(marks)]


def shares(scenario: Scenario) -> dict[str, float]:
    """Each part's share of the loop's time."""
    profile = cProfile.Profile()
    clock: list[float] = []

    def start_after_warm_up() -> None:
        clock.append(time.perf_counter())
        if len(clock) == scenario.warmup_ttis:
            profile.enable()

    simulate_drop(scenario, 1, on_tti=start_after_warm_up)
    calls = pstats.Stats(profile).stats
    total = clock[-1] - clock[scenario.warmup_ttis - 1]
    seconds = {
        part: sum(
            cumulative
            for (path, _, name), (*_, cumulative, _) in calls.items()
            if path.endswith(file) and name in names
        )
        for part, (file, names) in PARTS.items()
    }
    seconds["Traffic and recording"] = total - sum(seconds.values())
    return {part: spent / total for part, spent in seconds.items()}


def policy_seconds(scenario: Scenario) -> list[float]:
    """Processor time for a whole TTI, with ``cscb-rsrp`` alone and with round robin alone.

    The two drops take turns, so that both meet the same load on the machine.
    """
    drops = [
        Drop(scenario.model_copy(update={"schemes": built_in}), 1, own)
        for built_in, own in ((("cscb-rsrp",), {}), ((), {"turns": round_robin}))
    ]
    seconds = [0.0] * len(drops)
    for tti in range(-scenario.warmup_ttis, scenario.ttis):
        for place, drop in enumerate(drops):
            start = time.process_time()
            drop.finish_tti(drop.begin_tti())
            seconds[place] += (time.process_time() - start) * (tti >= 0) / scenario.ttis
    return seconds


def print_policy_times() -> None:
    rows = []
    for model in ("constant_rate", "full_buffer"):
        built_in, own = policy_seconds(load_scenario(study(SHORT), {"traffic.model": model}))
        rows.append([model, duration(built_in), duration(own), f"{own / built_in:.2f}"])
    print_table(["Traffic", "A TTI with cscb-rsrp", "With round robin", "Ratio"], rows)


def sionna_seconds(scenario: Scenario) -> tuple[float, float]:
    """Sionna's time for a call that draws one sample, and for each further sample in it."""
    radio, topology = radio_of(scenario), drop_topology(layout_of(scenario), 1)
    channel = backend.phy.channel
    ut_array = channel.tr38901.PanelArray(1, 1, "single", "V", "omni", radio.carrier_hz)
    bs_array = channel.tr38901.PanelArray(1, 4, "single", "V", "38.901", radio.carrier_hz)
    model = channel.tr38901.UMa(radio.carrier_hz, "low", ut_array, bs_array, "downlink")
    model.set_topology(**sionna_topology(topology, slice(None), topology.bs_sector))
    frequencies = channel.subcarrier_frequencies(radio.num_prb, radio.prb_hz)

    def draw(samples: int) -> float:
        start = time.perf_counter()
        a, tau = model(samples, 1 / radio.tti_s)
        for sample in range(samples):
            channel.cir_to_ofdm_channel(frequencies, a[..., sample : sample + 1], tau)
        return time.perf_counter() - start

    one = min(draw(1), draw(1))
    return one, (draw(SIONNA_SAMPLES) - one) / (SIONNA_SAMPLES - 1)


def main() -> None:
    parts = shares(study(SHORT))
    costs = {name: halves(load_scenario(study(LONG), keys)) for name, keys in VARIANTS.items()}
    print_table(
        ["Study", "Time a TTI", "Second half over first", "Peak memory", "Second half over first"],
        (
            [
                name,
                duration(first.seconds_per_tti),
                f"{second.seconds_per_tti / first.seconds_per_tti:.2f}",
                f"{first.peak_gb:.2f} GB",
                f"{second.peak_gb / first.peak_gb:.2f}",
            ]
            for name, (first, second) in costs.items()
        ),
    )
    whole = costs["Constant rate"][0].seconds_per_tti
    print_table(["Part of a TTI", "Share"], ([part, f"{s:.0%}"] for part, s in parts.items()))
    print_policy_times()
    ways = ("A call for each TTI", "Each further sample of one call")
    print_table(
        ["Sionna's channel alone", "Time a TTI", "Against a whole TTI of the study"],
        (
            [way, duration(seconds), f"{seconds / whole:.1f}"]
            for way, seconds in zip(ways, sionna_seconds(study(LONG)), strict=True)
        ),
    )


if __name__ == "__main__":
    main()
