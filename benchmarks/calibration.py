"""A study's drops, antennas and rays against two of 3GPP's calibrations.

That of TR 38.901 (table 7.8-1) takes the antennas' gain along the direct path. That of RP-180524
weighs all rays, so it is compared with ``Channel.gain_at``, which is what a study uses.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.timing import print_table
from dps_rrm.radio.antennas import Directions
from dps_rrm.radio.channel import Channel, Radio, draw_drop
from dps_rrm.radio.paths import Masts, sector_axes
from dps_rrm.radio.sites import Hall
from dps_rrm.radio.topology import Layout, Topology, drop_topology
from dps_rrm.sionna import backend

REFERENCE, ALL_RAYS = (
    json.loads(Path(__file__).with_name(f"{name}-calibration.json").read_text("utf-8"))
    for name in ("tr38901", "rp180524")
)
QUANTITIES = {"coupling_gain_db": "Coupling gain", "geometry_sinr_db": "Geometry SINR"}

RADIO = Radio(carrier_hz=6e9, bs_antennas=1, elements_per_port=10)
POWER_DBM = {"uma": 49.0, "umi": 44.0}
NOISE_DBM = -174 + 10 * np.log10(20e6) + 9

MMTC_LAYOUT = Layout(
    sites=19, downtilt_deg=9, high_loss_fraction=0.2, min_distance_m=10, speed_kmh=120
)
MMTC_RADIO = Radio(
    carrier_hz=700e6,
    num_prb=1,
    bs_antennas=2,
    ut_antennas=2,
    cross_polarized=True,
    elements_per_port=8,
    vertical_spacing=0.8,
)
MMTC_NOISE_DB = -174 + 10 * np.log10(10e6) + 7 - 46
# At 120 km/h this is 200 m on, and halfway between two waypoints.
MOVED_TTI = 6_150
# UMa's standard deviation in dB and correlation distance in m (TR 38.901, table 7.5-6).
SHADOWING = {"Indoors": (7, 7), "Outdoors without a line of sight": (6, 50)}
LAGS = np.array([0.2, 0.5, 1, 2])


# The coupling gain and the signal to interference ratio at 5, 50 and 95%, dB (R1-165974).
OFFICE = {"coupling_gain_db": (-71.1, -59.3, -45.0), "geometry_sinr_db": (-4.4, 3.0, 17.9)}


def direct_antenna_gain(topology: Topology, masts: Masts) -> np.ndarray:
    """Each sector's gain towards each user, ``[users, sectors]``."""
    offset = (topology.ut_position[:, None] - topology.bs_image).astype(np.float32)
    x, y, z = offset.transpose(2, 0, 1)
    towards = Directions.from_angles(np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
    axes = sector_axes(topology, masts).reshape(-1, 3, 3)
    field, _ = masts.antennas.response(towards, axes, topology.bs_tilt)
    return np.sum(field**2, axis=(0, 1))


def percentiles(gains: list[np.ndarray], noise_db: float) -> dict[str, np.ndarray]:
    """Of both quantities, from drops' gains ``[users, sectors]`` and the noise over the power."""
    gain = np.vstack(gains)
    serving = gain.max(axis=1)
    sinr = serving / (gain.sum(axis=1) - serving + 10 ** (noise_db / 10))
    return {
        quantity: np.percentile(10 * np.log10(values), REFERENCE["percentiles"])
        for quantity, values in zip(QUANTITIES, (serving, sinr), strict=True)
    }


def direct_gains(layout: Layout, drops: int) -> list[np.ndarray]:
    gains = []
    for seed in range(drops):
        topology = drop_topology(layout, seed)
        for (masts, users, _), gain in draw_drop(topology, RADIO, seed):
            gains.append(gain.T.repeat(3, axis=1) * direct_antenna_gain(topology, masts)[users])
    return gains


def direct_path(model: str, drops: int, users_per_sector: int = 10) -> dict[str, np.ndarray]:
    """The percentiles of TR 38.901's calibration."""
    layout = Layout(
        model=model,
        sites=19,
        users_per_sector=users_per_sector,
        downtilt_deg=12,
        floors=True,
        high_loss_fraction=0.5,
    )
    return percentiles(direct_gains(layout, drops), NOISE_DBM - POWER_DBM[model])


def office(drops: int) -> dict[str, np.ndarray]:
    """The same for the office, at 5, 50 and 95%. Its 12 sites have three sectors each."""
    hall = Hall(
        origin=np.zeros(2),
        position=np.array([(x, y, 3.0) for x in range(-50, 51, 20) for y in (-10, 10)]),
        spacing=np.full(12, 20.0),
        site=np.arange(12).repeat(3),
        azimuth=np.radians([30, 150, 270] * 12),
        tilt=np.radians(np.full(36, 20)),
        size=np.array([120, 50]),
    )
    ours = percentiles(direct_gains(Layout(model="inh", own_sites=hall), drops), -np.inf)
    return {quantity: values[::2] for quantity, values in ours.items()}


def all_rays(drops: int, tti: int = 0, **keys: object) -> dict[str, np.ndarray]:
    """The percentiles of RP-180524's calibration. ``keys`` are the radio's."""
    radio = replace(MMTC_RADIO, **keys)
    channels = (Channel(drop_topology(MMTC_LAYOUT, seed), radio, seed) for seed in range(drops))
    return percentiles([channel.gain_at(tti) for channel in channels], MMTC_NOISE_DB)


def tilting_loss_db(cross_polarized: bool, layout: Layout) -> np.ndarray:
    """What random orientation costs each user on its best link, against upright terminals."""
    topology = drop_topology(layout, seed=1)
    radio = Radio(num_prb=1, ut_antennas=1 + cross_polarized, cross_polarized=cross_polarized)
    upright, tilted = (
        Channel(topology, replace(radio, upright=upright), 1).gain.max(axis=1)
        for upright in (True, False)
    )
    return 10 * np.log10(upright / tilted)


def shadowing_correlation(users_per_sector: int = 10) -> dict[str, np.ndarray]:
    """Of moving users' gains, indoors and outdoors, over ``LAGS`` correlation distances."""
    # So far from the sites there is hardly a line of sight, and the path loss changes slowly.
    layout = Layout(isd_m=4000, min_distance_m=1000, indoor_fraction=0.5, speed_kmh=36)
    topology = drop_topology(replace(layout, users_per_sector=users_per_sector), seed=1)
    channel = Channel(topology, Radio(num_prb=1, bs_antennas=1, moving=True), seed=1)

    def site_gain_db(metres: float) -> np.ndarray:
        return 10 * np.log10(channel.gain_at(round(100 * metres)).reshape(-1, 7, 3).sum(axis=-1))

    start_db, correlations = site_gain_db(0), {}
    for place, (spread_db, distance_m) in SHADOWING.items():
        users, values = topology.indoor == (place == "Indoors"), []
        for metres in distance_m * LAGS:
            change = (site_gain_db(metres) - start_db)[users]
            change = change[np.abs(change) < 4 * change.std()]  # Not a change of the line of sight.
            values.append(1 - np.mean(change**2) / (2 * spread_db**2))
        correlations[place] = np.array(values)
    return correlations


def print_against(reported: dict, ours: dict[str, dict[str, np.ndarray]]) -> None:
    """A table for each quantity. Values outside the companies' range are bold."""
    for quantity, title in QUANTITIES.items():
        ranges = list(zip(reported[quantity]["min"], reported[quantity]["max"], strict=True))
        rows = [["Companies", *(f"{low} to {high}" for low, high in ranges)]]
        for name, results in ours.items():
            cells = zip(results[quantity].round(1), ranges, strict=True)
            rows.append([name, *(f"{x}" if a <= x <= b else f"**{x}**" for x, (a, b) in cells)])
        print_table([f"{title}, dB", *(f"{share}%" for share in REFERENCE["percentiles"])], rows)


def print_direct_path(drops: int = 8) -> None:
    print(f"TR 38.901, direct path, {570 * drops} users:\n")
    for name in ("UMa", "UMi"):
        print_against(REFERENCE[f"{name}-6GHz"], {name: direct_path(name.lower(), drops)})
    if backend.GENERATION > 1:
        for quantity, values in office(drops).items():
            print(f"Office, {QUANTITIES[quantity]}: {values.round(1)} against {OFFICE[quantity]}\n")


def print_all_rays(drops: int = 4) -> None:
    print(f"RP-180524, all rays, {570 * drops} users:\n")
    ours = {"V16.1": all_rays(drops), "Moving": all_rays(drops, MOVED_TTI, moving=True)}
    if backend.GENERATION > 1:
        ours["V19.2"] = all_rays(drops, spec_version="19.2")
    print_against(ALL_RAYS["UMa-mMTC-500m"], ours)


def print_shadowing() -> None:
    rows = {"TR 38.901": np.exp(-LAGS), **shadowing_correlation(users_per_sector=24)}
    print_table(
        ["Correlation distances", *(f"{lag:g}" for lag in LAGS)],
        ([name, *(f"{x:.2f}" for x in values)] for name, values in rows.items()),
    )


def print_tilting() -> None:
    for antennas, crossed in [("Vertical antennas", False), ("Cross-polarized pairs", True)]:
        loss = tilting_loss_db(crossed, Layout())
        low, high = np.percentile(loss, [5, 95])
        print(f"{antennas} lose {loss.mean():.1f} dB by tilting (5%: {low:.1f}, 95%: {high:.1f}).")


def main() -> None:
    print(f"Sionna {backend.GENERATION}.\n")
    print_direct_path()
    print_all_rays()
    print_shadowing()
    print_tilting()


if __name__ == "__main__":
    main()
