"""A slot of Sionna's own system-level loop beside a TTI of a study. With XLA on Sionna 1.

Both have 21 sectors with 4 antennas, 210 users with full buffers, and one channel sample for each
of 50 PRBs. The study's TTI includes making its channel, and Sionna's slot does not.
"""

import time
from collections.abc import Callable
from importlib import import_module

import numpy as np

from benchmarks.timing import duration, print_table
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.drop import Drop
from dps_rrm.simulation.parameters import noise_per_prb_w
from dps_rrm.sionna import backend
from dps_rrm.sionna.backend import phy, system, to_numpy, to_tensor

SECTORS, USERS, PRBS = 21, 10, 50
WARMUP, TTIS = 20, 40


def scenario_of(scheme: str) -> Scenario:
    return Scenario(schemes=[scheme], users={"per_sector": USERS}, traffic={"model": "full_buffer"})


def sionna_slot(h_freq: np.ndarray, no: float) -> Callable[[], object]:
    """Proportional fairness, power control, zero forcing, the SINR, the outer loop and decoding."""
    ops = import_module("tensorflow.experimental.numpy" if backend.TENSORFLOW else "torch")
    grid = phy.ofdm.ResourceGrid(1, PRBS, 180e3, num_tx=SECTORS, num_streams_per_tx=USERS)
    own = np.eye(SECTORS, dtype=int).repeat(USERS, axis=0)
    streams = phy.mimo.StreamManagement(own, USERS)
    fair = system.PFSchedulerSUMIMO(USERS, PRBS, 1, batch_size=[1, SECTORS])
    precode = phy.ofdm.RZFPrecodedChannel(grid, streams)
    receive = phy.ofdm.LMMSEPostEqualizationSINR(grid, streams)
    link = system.PHYAbstraction()
    outer_loop = system.OuterLoopLinkAdaptation(link, USERS, batch_size=[1, SECTORS])
    by_sector = 1, SECTORS, USERS
    gain = (abs(h_freq[0, :, 0, :, :, 0]) ** 2).mean(axis=2)[own > 0].reshape(*by_sector, PRBS)
    gain = to_tensor(gain.astype(np.float32))

    def slot(h: backend.Tensor, bits: backend.Tensor, ack: backend.Tensor, last: backend.Tensor):
        rate = ops.moveaxis(ops.log2(1 + gain / no), 2, 3)[:, :, None]
        chosen = ops.where(fair(bits, rate), ops.ones_like(rate[..., None]), 0)
        size = ops.asarray(ops.sum(chosen, (2, 3, 5)), dtype=ops.int32)
        power, _ = system.downlink_fair_power_control(
            1 / ops.mean(gain, -1), no, size, bs_max_power_dbm=46.0
        )
        density = (
            chosen[..., 0]
            * (power / ops.clip(ops.asarray(size, dtype=ops.float32), 1, PRBS))[:, :, None, None]
        )
        sinr = receive(precode(h, ops.moveaxis(density, 4, 2), alpha=no), no)
        sinr = ops.moveaxis(ops.reshape(sinr, (1, 1, PRBS, SECTORS, USERS, 1)), 3, 1)
        mcs = outer_loop(size, harq_feedback=ack, sinr_eff=last, mcs_category=1)
        bits, ack, last, *_ = link(mcs, sinr=sinr, mcs_category=1)
        return ops.asarray(bits, dtype=ops.float32), ack, last

    if backend.TENSORFLOW:
        slot = import_module("tensorflow").function(slot, jit_compile=True)
    start = np.ones(by_sector, np.float32), np.full(by_sector, -1, np.int32)
    h, state = to_tensor(h_freq), [to_tensor(x) for x in (*start, start[0])]

    def step() -> object:
        state[:] = slot(h, *state)
        return to_numpy(state[0])

    return step


def seconds(step: Callable[[], object]) -> float:
    """Processor time of one step, after a warm-up."""
    for _ in range(WARMUP):
        step()
    start = time.process_time()
    for _ in range(TTIS):
        step()
    return (time.process_time() - start) / TTIS


def main() -> None:
    drops = {name: Drop(scenario_of(name), 1, {}) for name in ("single-user", "cscb-rsrp", "dps")}
    h_freq = drops["dps"].deployment.channel.at(0).copy()
    theirs = seconds(sionna_slot(h_freq, noise_per_prb_w(scenario_of("dps"))))
    rows = [["Sionna's own loop", duration(theirs), "1"]]
    for name, drop in drops.items():
        ours = seconds(lambda drop=drop: drop.finish_tti(drop.begin_tti()))
        rows.append([f"A study of `{name}`", duration(ours), f"{theirs / ours:.1f}"])
    print_table(["Loop", "Processor time of a TTI", "Times as fast"], rows)


if __name__ == "__main__":
    main()
