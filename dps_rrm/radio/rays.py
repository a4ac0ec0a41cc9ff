"""Draws the rays of TR 38.901 with Sionna (steps 1 to 10 of its section 7.5)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.radio.antennas import phasor
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.penetration import Penetration
from dps_rrm.radio.topology import Topology
from dps_rrm.sionna import backend
from dps_rrm.sionna.backend import phy, to_numpy, to_tensor

if backend.TENSORFLOW:
    from dps_rrm.radio import sionna1 as models
else:
    models = phy.channel.tr38901


@dataclass(frozen=True, kw_only=True)
class Rays:
    """The clusters that carry power, of every link from a mast (a site or a node) to a user.

    A line-of-sight ray appears as one more cluster, whose other rays are zero.

    Attributes:
        user: ``[clusters]``.
        mast: ``[clusters]``.
        delay: ``[clusters]``, s.
        delay_spread: Within the cluster, ``[clusters]``, s. Only a link's strongest two have one.
        departure: Zenith and azimuth at the mast, ``[2, clusters, rays]``, rad.
        arrival: Zenith and azimuth at the user, ``[2, clusters, rays]``, rad.
        amplitude: Path loss included, ``[clusters, rays]``.
        cross_polar: The amplitude that changes polarization, over that which keeps it.
        phase: Of each sector of the mast, for θθ, θφ, φθ and φφ, ``[sectors, clusters, rays, 4]``.
        large_scale_gain: Path loss and shadowing as a power gain, ``[masts, users]``.
    """

    user: IntArray
    mast: IntArray
    delay: FloatArray
    delay_spread: FloatArray
    departure: FloatArray
    arrival: FloatArray
    amplitude: FloatArray
    cross_polar: FloatArray
    phase: FloatArray
    large_scale_gain: FloatArray

    def coupling(self, sector: int, clusters: IntArray) -> ComplexArray:
        """Gain from each field component of a sector to each of the user's, ``[2, 2, ...]``."""
        matrix = phasor(np.moveaxis(self.phase[sector, clusters], -1, 0).copy())
        matrix[1:3] *= self.cross_polar[clusters]
        matrix *= self.amplitude[clusters]
        return matrix.reshape(2, 2, *matrix.shape[1:])

    def beside(self, other: "Rays") -> "Rays":
        """These clusters, and then another's between the same masts and users."""
        joined = {
            name: np.concatenate([x, getattr(other, name)], axis=int(x.ndim > 2), dtype=x.dtype)
            for name, x in vars(self).items()
            if name != "large_scale_gain"
        }
        return replace(self, **joined)


def sionna_topology(
    topology: Topology, users: slice | IntArray, points: IntArray
) -> dict[str, Any]:
    """The arguments of Sionna's ``set_topology`` for these users and points."""
    orientation = np.column_stack(
        [topology.bs_azimuth, topology.bs_tilt, np.zeros(topology.num_bs)]
    )
    arrays = {
        "ut_loc": topology.ut_position[users],
        "bs_loc": topology.bs_position[points],
        "ut_orientations": topology.ut_orientation[users],
        "bs_orientations": orientation[points],
        "ut_velocities": topology.ut_velocity[users],
        "bs_virtual_loc": topology.bs_image[users][:, points].swapaxes(0, 1),
    }
    tensors = {name: to_tensor(array[None].astype(np.float32)) for name, array in arrays.items()}
    return tensors | {"in_state": to_tensor(topology.indoor[None, users])}


def place_users(
    scenario: Any,
    topology: Topology,
    users: slice | IntArray,
    points: IntArray,
    penetration: Penetration,
    los: bool | None = None,
) -> None:
    """Set a scenario's topology. The line of sight is drawn, unless ``los`` sets it for all."""
    depth = to_tensor(penetration.depth_m[None, users].astype(np.float32))
    scenario.set_topology(**sionna_topology(topology, users, points), distance_2d_in=depth, los=los)


def draw_rays(
    topology: Topology,
    radio: Radio,
    model: str,
    users: slice | IntArray,
    points: IntArray,
    seed: int,
    penetration: Penetration,
    los: bool | None = None,
) -> Rays:
    """Draw the links from masts, given as their points ``[masts, sectors]``, to these users.

    Sionna sees one point for each mast, because TR 38.901 gives co-sited sectors the same
    line of sight, shadowing and clusters, and only their own phases.
    """
    with backend.own_random_stream(seed):
        scenario = sionna_scenario(model, radio)
        place_users(scenario, topology, users, points[:, 0], penetration, los)
        lsp_generator = phy.channel.tr38901.LSPGenerator(scenario)
        rays_generator = models.RaysGenerator(scenario)
        lsp_generator.topology_updated_callback()
        rays_generator.topology_updated_callback()
        lsp = lsp_generator()
        rays = rays_generator(lsp)
        shape = (*rays.aoa.shape, 4)
        phases = [backend.random_phases(shape)[0] for _ in points[0]]

    loss_db = unbatched(scenario.basic_pathloss) + penetration.loss_db[users]
    gain = 10 ** (-loss_db / 10) * unbatched(lsp.sf)
    k_factor = np.where(unbatched(scenario.los), unbatched(lsp.k_factor), 0.0)
    scattered = _scattered(scenario, rays, phases, gain / (1 + k_factor))
    direct = _direct(scenario, gain * k_factor / (1 + k_factor), points.shape[1], shape[-2])
    return Rays(**scattered, large_scale_gain=gain).beside(Rays(**direct, large_scale_gain=gain))


def sionna_scenario(model: str, radio: Radio) -> Any:
    """Sionna's scenario, which draws no penetration loss of its own."""
    # Rays do not depend on the antennas, but a scenario must be given some.
    antenna = phy.channel.tr38901.Antenna(
        "single", "V", "omni", radio.carrier_hz, precision="single"
    )
    kind = {"uma": models.UMaScenario, "umi": models.UMiScenario, "rma": models.RMaScenario}[model]
    return kind(
        radio.carrier_hz,
        **({} if model == "rma" else {"o2i_model": "low"}),
        **({} if backend.TENSORFLOW else {"spec_version": radio.spec_version}),
        ut_array=antenna,
        bs_array=antenna,
        direction="downlink",
        enable_pathloss=False,
        precision="single",
    )


def _scattered(
    scenario: Any, rays: Any, phases: list[FloatArray], gain: FloatArray
) -> dict[str, np.ndarray]:
    power = unbatched(rays.powers)
    live = mast, user, _ = np.nonzero(power > 0)
    rank = np.argsort(np.argsort(-power, axis=-1, kind="stable"), axis=-1)
    spread = unbatched(scenario.get_param("cDS"))[mast, user] * 1e-9

    cross_polar = 1 / np.sqrt(unbatched(rays.xpr)[live])
    num_rays = cross_polar.shape[-1]
    amplitude = np.sqrt(power[live] * gain[mast, user] / num_rays).astype(np.float32)
    return {
        "user": user,
        "mast": mast,
        "delay": unbatched(rays.delays)[live],
        "delay_spread": np.where(rank[live] < 2, spread, 0),
        "departure": np.stack([unbatched(rays.zod)[live], unbatched(rays.aod)[live]]),
        "arrival": np.stack([unbatched(rays.zoa)[live], unbatched(rays.aoa)[live]]),
        "amplitude": np.broadcast_to(amplitude[:, None], cross_polar.shape),
        "cross_polar": cross_polar,
        "phase": np.stack([sector[live] for sector in phases]),
    }


def _direct(scenario: Any, gain: FloatArray, sectors: int, num_rays: int) -> dict[str, np.ndarray]:
    live = mast, user = np.nonzero(gain > 0)

    def angles(*degrees: backend.Tensor) -> FloatArray:
        radians = np.deg2rad([unbatched(angle)[live] for angle in degrees])
        return radians[..., None].repeat(num_rays, axis=-1)

    # Some 1e5 radians in single precision: only Sionna's own arithmetic rounds them as Sionna does.
    wavelength = phy.SPEED_OF_LIGHT / scenario.carrier_frequency
    phase = unbatched(backend.LOS_PHASE_SIGN * 2 * np.pi * scenario.distance_3d / wavelength)
    phases = np.angle(phasor(phase[live]))[:, None, None] + [0, 0, 0, np.pi]
    return {
        "user": user,
        "mast": mast,
        "delay": np.zeros(len(user)),
        "delay_spread": np.zeros(len(user)),
        "departure": angles(scenario.los_zod, scenario.los_aod),
        "arrival": angles(scenario.los_zoa, scenario.los_aoa),
        "amplitude": np.sqrt(gain[live])[:, None] * (np.arange(num_rays) == 0),
        "cross_polar": np.zeros((len(user), num_rays)),
        "phase": np.broadcast_to(phases, (sectors, len(user), num_rays, 4)),
    }


def unbatched(tensor: backend.Tensor) -> np.ndarray:
    """The only entry of a batch."""
    return to_numpy(tensor)[0]
