"""Our drops, antennas and rays against the large-scale calibration of TR 38.901 (table 7.8-1)."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from dps_rrm.radio.antennas import Directions
from dps_rrm.radio.channel import Radio, draw_drop
from dps_rrm.radio.paths import Masts, sector_axes, weigh_rays
from dps_rrm.radio.topology import Layout, Topology, drop_topology
from dps_rrm.sionna import backend

REFERENCE = json.loads(Path(__file__).with_name("tr38901-calibration.json").read_text("utf-8"))
POWER_DBM = {"uma": 49.0, "umi": 44.0}
NOISE_DBM = -174 + 10 * np.log10(20e6) + 9
RADIO = Radio(carrier_hz=6e9, bs_antennas=1, elements_per_port=10)
QUANTITIES = {"coupling_gain_db": "coupling gain", "geometry_sinr_db": "geometry SINR"}


def direct_antenna_gain(topology: Topology, masts: Masts) -> np.ndarray:
    """Each sector's gain towards each user, ``[users, sectors]``."""
    offset = (topology.ut_position[:, None] - topology.bs_image).astype(np.float32)
    x, y, z = offset.transpose(2, 1, 0)
    towards = Directions.from_angles(np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
    field, _ = masts.antennas.response(towards, sector_axes(topology, masts).reshape(-1, 3, 3))
    return np.sum(field**2, axis=(0, 1)).T


def link_gains(layout: Layout, seed: int) -> dict[str, np.ndarray]:
    """One drop's gains ``[users, sectors]``: along the direct path, and summed over the rays."""
    topology = drop_topology(layout, seed)
    topology = replace(topology, ut_orientation=0 * topology.ut_orientation)
    direct, summed = np.empty((2, topology.num_ut, topology.num_bs))
    for masts, users, rays in draw_drop(topology, RADIO, seed):
        antenna_gain = direct_antenna_gain(topology, masts)[users]
        direct[users] = rays.large_scale_gain.T.repeat(3, axis=1) * antenna_gain
        for paths in weigh_rays(rays, topology, RADIO, masts, users):
            summed[paths.user, paths.point] = paths.gain()
    return {"direct path": direct, "all rays": summed}


def percentiles(model: str, drops: int, users_per_sector: int = 10) -> dict[str, dict]:
    """The reference's percentiles of each quantity, for each way of weighing the antennas."""
    layout = Layout(
        model=model,
        sites=19,
        users_per_sector=users_per_sector,
        downtilt_deg=12,
        floors=True,
        high_loss_fraction=0.5,
    )
    gains = [link_gains(layout, seed) for seed in range(drops)]
    noise = 10 ** ((NOISE_DBM - POWER_DBM[model]) / 10)
    results = {quantity: {} for quantity in QUANTITIES}
    for way in gains[0]:
        gain = np.vstack([drop[way] for drop in gains])
        serving = gain.max(axis=1)
        sinr = serving / (gain.sum(axis=1) - serving + noise)
        for quantity, values in zip(QUANTITIES, (serving, sinr), strict=True):
            results[quantity][way] = np.percentile(10 * np.log10(values), REFERENCE["percentiles"])
    return results


def main(drops: int = 8) -> None:
    print(f"Sionna {backend.GENERATION}, {570 * drops} users, dB. Bold: outside the range.\n")
    print("| | | " + " | ".join(f"{share}%" for share in REFERENCE["percentiles"]) + " |")
    print("| --- " * 7 + "|")
    for model, name in [("uma", "UMa"), ("umi", "UMi")]:
        for quantity, ways in percentiles(model, drops).items():
            reported = REFERENCE[f"{name}-6GHz"][quantity]
            ranges = list(zip(reported["min"], reported["max"], strict=True))
            cells = " | ".join(f"{low} to {high}" for low, high in ranges)
            print(f"| {name} {QUANTITIES[quantity]} | companies | {cells} |")
            for way, values in ways.items():
                cells = " | ".join(
                    f"{value:.1f}" if low <= value <= high else f"**{value:.1f}**"
                    for value, (low, high) in zip(values.round(1), ranges, strict=True)
                )
                print(f"| | {way} | {cells} |")


if __name__ == "__main__":
    main()
