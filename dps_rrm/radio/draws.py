"""Draws the clusters of TR 38.901 with Sionna (steps 1 to 7 of its section 7.5)."""

from typing import Any

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.penetration import Penetration
from dps_rrm.radio.rays import PATTERNS, Clusters
from dps_rrm.radio.topology import Topology
from dps_rrm.sionna import backend
from dps_rrm.sionna.backend import phy, to_numpy, to_tensor

if backend.TENSORFLOW:
    from dps_rrm.radio import sionna1 as models
else:
    models = phy.channel.tr38901

# Their places among Sionna's large-scale parameters.
SHADOWING, ZENITH_SPREAD = 3, 6


def draw_clusters(
    topology: Topology,
    radio: Radio,
    model: str,
    users: slice | IntArray,
    points: IntArray,
    seed: int,
    penetration: Penetration,
    los: bool | None = None,
) -> tuple[Clusters, FloatArray]:
    """Draw the links from masts, given as their points ``[masts, sectors]``, to these users.

    Sionna sees one point for each mast, because TR 38.901 gives co-sited sectors the same
    line of sight, shadowing and clusters, and only their own phases.

    Returns:
        The clusters, whose powers add up to 1 in each link, and path loss and shadowing as a power
        gain, ``[masts, users]``.
    """
    with backend.own_random_stream(seed):
        scenario = sionna_scenario(model, radio)
        place_users(scenario, topology, users, points[:, 0], penetration, los)
        lsp_generator = phy.channel.tr38901.LSPGenerator(scenario)
        centres = _ClusterCentres(_OneRay(scenario))
        lsp_generator.topology_updated_callback()
        centres.topology_updated_callback()
        lsp = lsp_generator()
        drawn = centres(lsp)

    loss_db = unbatched(scenario.basic_pathloss) + penetration.loss_db[users]
    k_factor = np.where(unbatched(scenario.los), unbatched(lsp.k_factor), 0)[..., None]
    direct = direct_phasors(topology, radio, users, points)
    clusters = _flattened(scenario, drawn, k_factor, direct, np.random.default_rng(seed))
    return clusters, 10 ** (-loss_db / 10) * unbatched(lsp.sf)


def direct_phasors(
    topology: Topology, radio: Radio, users: slice | IntArray, points: IntArray
) -> ComplexArray:
    """The phase that each direct path's length gives it, ``[masts, users]``."""
    path = topology.ut_position[users, None] - topology.bs_image[users][:, points[:, 0]]
    turns = np.linalg.vector_norm(path, axis=-1).T / radio.wavelength_m
    return np.exp(-2j * np.pi * turns).astype(np.complex64)


def sionna_scenario(model: str, radio: Radio) -> Any:
    """Sionna's scenario, which draws no penetration loss of its own."""
    # Clusters do not depend on the antennas, but a scenario must be given some.
    antenna = phy.channel.tr38901.Antenna(
        "single", "V", "omni", radio.carrier_hz, precision="single"
    )
    name, *arguments = {
        "uma": ("UMaScenario", "low"),
        "umi": ("UMiScenario", "low"),
        "rma": ("RMaScenario",),
        "inh": ("InHScenario", "open"),
    }[model]
    return getattr(models, name)(
        radio.carrier_hz,
        *arguments,
        **({} if backend.TENSORFLOW else {"spec_version": radio.spec_version}),
        ut_array=antenna,
        bs_array=antenna,
        direction="downlink",
        enable_pathloss=False,
        precision="single",
    )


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
    inside = topology.indoor | (topology.layout.model == "inh")
    return tensors | {"in_state": to_tensor(inside[None, users])}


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
    walls = {} if topology.layout.model == "inh" else {"distance_2d_in": depth}
    scenario.set_topology(**sionna_topology(topology, users, points), **walls, los=los)


def unbatched(tensor: backend.Tensor) -> np.ndarray:
    """The only entry of a batch."""
    return to_numpy(tensor)[0]


class _OneRay:
    """A scenario whose clusters have one ray."""

    rays_per_cluster = 1

    def __init__(self, scenario: Any) -> None:
        self._scenario = scenario

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scenario, name)


class _ClusterCentres(models.RaysGenerator):
    """Stops at the clusters' own angles. Most links are too faint to need all their rays."""

    def __init__(self, scenario: _OneRay) -> None:
        super().__init__(scenario)
        self._ray_offsets = to_tensor(np.zeros(1, np.float32))

    def _random_coupling(self, *angles: Any) -> tuple[Any, ...]:
        return angles[:4]


def _flattened(
    scenario: Any, drawn: Any, k_factor: FloatArray, direct: ComplexArray, rng: np.random.Generator
) -> Clusters:
    """The clusters that carry power. Each link's direct ray comes after its others."""
    power = np.append(unbatched(drawn.powers), k_factor, axis=-1) / (1 + k_factor)
    user, mast, index = np.nonzero(power.swapaxes(0, 1))
    link = mast * power.shape[1] + user
    place, is_direct = link * power.shape[2] + index, index == power.shape[2] - 1

    def of_link(*values: np.ndarray) -> FloatArray:
        return np.stack(values, axis=-1).reshape(-1, len(values)).take(link, axis=0)

    def of_cluster(scattered: np.ndarray, direct: np.ndarray) -> FloatArray:
        return np.append(scattered, direct[..., None], axis=-1).take(place)

    def table(*names: str) -> list[np.ndarray]:
        return [unbatched(scenario.get_param(name)) for name in names]

    angles = [
        of_cluster(
            unbatched(getattr(drawn, name))[..., 0],
            np.deg2rad(unbatched(getattr(scenario, f"los_{name}"))),
        )
        for name in ("zod", "aod", "zoa", "aoa")
    ]
    zenith_spread = 3 / 8 * 10 ** unbatched(scenario.lsp_log_mean)[..., ZENITH_SPREAD]
    spreads = of_link(*np.deg2rad([zenith_spread, *table("cASD", "cZSA", "cASA")]))
    none, second = np.zeros(power.shape[:2], np.float32), np.sort(power[..., :-1])[..., -2:-1]
    delay_spread = (power[..., :-1] >= second) * table("cDS")[0][..., None] * 1e-9
    return Clusters(
        user=user,
        mast=mast,
        power=power.take(place),
        delay=of_cluster(unbatched(drawn.delays), none),
        delay_spread=of_cluster(delay_spread, none),
        angles=np.stack(angles, axis=-1),
        spreads=spreads * ~is_direct[:, None],
        xpr_db=of_link(*table("muXPR", "sigmaXPR")),
        direct=direct.take(link) * is_direct,
        patterns=rng.integers(PATTERNS, size=(len(link), 6), dtype=np.int16),
    )
