"""One ``DPSScheduler`` call against Sionna's own RZF precoding and SINR on the same tensor."""

import itertools
import statistics
import time
import tracemalloc
from collections.abc import Callable
from importlib import import_module

import numpy as np

from benchmarks.timing import duration, print_table
from dps_rrm.radio.channel import Channel, Radio, prb_grid
from dps_rrm.radio.topology import Layout, drop_topology
from dps_rrm.sionna import DPSScheduler, backend
from dps_rrm.sionna.backend import phy, to_numpy, to_tensor

NOISE_DENSITY = 10 ** ((-174 + 9 - 30) / 10)
POWER_W = 10 ** ((46 - 30) / 10)
TTIS = 12
TURNS, TURN_SECONDS = 8, 0.5


class EverySubcarrier(Radio):
    """With "PRBs" one subcarrier wide."""

    prb_hz = 15e3


THINNED, FULL = Radio(), EverySubcarrier(num_prb=600)


def channel_tensors(radio: Radio, sites: int = 7, batch: int = 1) -> list[backend.Tensor]:
    """Successive TTIs. The entries of a batch are the same drop at times far apart."""
    channel = Channel(drop_topology(Layout(sites=sites), seed=1), radio, seed=1)
    entries = [[channel.at(1000 * entry + tti) for tti in range(TTIS)] for entry in range(batch)]
    return [to_tensor(np.concatenate(frames)) for frames in zip(*entries, strict=True)]


def scheduler_call(
    radio: Radio, tensors: list[backend.Tensor], with_sinr: bool = False
) -> Callable:
    """A call that schedules the next TTI, with every user's buffer full."""
    sectors = np.arange(tensors[0].shape[3]).reshape(-1, 3)
    block = DPSScheduler(
        prb_grid(radio), subband_size=6 * radio.num_prb // 50, clusters=sectors.tolist()
    )
    no, there_and_back = NOISE_DENSITY * radio.prb_hz, itertools.cycle(tensors + tensors[::-1])

    def call() -> object:
        decision = block(h_freq := next(there_and_back), no)
        return block.sinr(h_freq, decision, no) if with_sinr else decision

    return call


def times_in_turn(calls: dict[str, Callable[[], object]]) -> dict[str, list[float]]:
    """Time the calls in alternating runs, so that a busy spell of the machine meets them all."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(TURNS):
        for name, call in calls.items():
            call()
            deadline = time.perf_counter() + TURN_SECONDS
            while (start := time.perf_counter()) < deadline:
                call()
                seconds[name].append(time.perf_counter() - start)
    return seconds


def sionna_calls(radio: Radio, h_freq: backend.Tensor) -> dict[str, Callable[[], object]]:
    """RZF and SINR in each mode of Sionna's framework, each sector serving its ten users."""
    _, num_ut, _, num_bs, *_ = h_freq.shape
    per_sector = num_ut // num_bs
    grid = phy.ofdm.ResourceGrid(1, radio.num_prb, radio.prb_hz, num_bs, per_sector)
    streams = phy.mimo.StreamManagement(np.eye(num_bs, dtype=int).repeat(per_sector, 0), per_sector)
    precoder = phy.ofdm.RZFPrecodedChannel(grid, streams)
    receiver = phy.ofdm.LMMSEPostEqualizationSINR(grid, streams)
    power = to_tensor(np.full((1, num_bs, per_sector), POWER_W / per_sector / radio.num_prb, "f4"))
    no = NOISE_DENSITY * radio.prb_hz
    # Ten users on four antennas need a regulariser that single precision can still see.
    alpha = 1e-3 * float(np.abs(to_numpy(h_freq)).max()) ** 2

    def sinr(h: backend.Tensor) -> backend.Tensor:
        return receiver(precoder(h, power, alpha=alpha), no)

    modes = {"eager": sinr}
    if backend.TENSORFLOW:
        function = import_module("tensorflow").function
        modes |= {"graph": function(sinr), "XLA": function(sinr, jit_compile=True)}
    return {mode: lambda f=f: to_numpy(f(h_freq)) for mode, f in modes.items()}


def against_sionna(name: str, radio: Radio) -> list[str]:
    tensors = channel_tensors(radio)
    theirs = sionna_calls(radio, tensors[0])
    ours = {"ours": scheduler_call(radio, tensors), "sinr": scheduler_call(radio, tensors, True)}
    seconds = times_in_turn(ours | theirs)
    median = {name: statistics.median(times) for name, times in seconds.items()}
    modes = ", ".join(f"{duration(median[mode])} {mode}" for mode in theirs)
    fastest_mode = min(median[mode] for mode in theirs)
    fastest_call = min(min(seconds[mode]) for mode in theirs)
    ratios = (f"{median['ours'] / time:.2f}" for time in (fastest_mode, fastest_call))
    return [name, duration(median["ours"]), duration(median["sinr"]), modes, *ratios]


def cost(sites: int, batch: int) -> tuple[float, float, int]:
    """Seconds, peak bytes of arrays, and links of a call on the thinned grid."""
    tensors = channel_tensors(THINNED, sites, batch)
    call = scheduler_call(THINNED, tensors)
    seconds = statistics.median(times_in_turn({"ours": call})["ours"])
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak, batch * tensors[0].shape[1] * tensors[0].shape[3]


def main() -> None:
    print(f"Sionna {backend.GENERATION}; 21 sectors, 210 users, 4 antennas, 9 subbands.\n")
    print_table(
        ["Grid", "`DPSScheduler`", "with its SINR", "Sionna", "Ratio", "To its shortest call"],
        [against_sionna("600 subcarriers", FULL), against_sionna("50 PRBs", THINNED)],
    )
    costs = {"7 sites": cost(7, 1), "batch of 10": cost(7, 10), "19 sites": cost(19, 1)}
    print_table(
        ["Case", "Time", "Memory", "Links"],
        (
            [name, *(f"{x / base:.1f}×" for x, base in zip(row, costs["7 sites"], strict=True))]
            for name, row in costs.items()
        ),
    )


if __name__ == "__main__":
    main()
