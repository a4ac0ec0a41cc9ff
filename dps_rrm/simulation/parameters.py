"""A scenario in the radio layer's terms."""

from dps_rrm.radio.carrier import SUBCARRIERS_PER_PRB, Radio
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sections.carrier import Carrier

SYMBOLS_PER_TTI = 14
OCCUPIED_SHARE = 0.9
THERMAL_NOISE_DBM_PER_HZ = -174.0
MCS_TABLE_OF_QAM = {64: 1, 256: 2}


def radio_of(scenario: Scenario) -> Radio:
    """The carrier, the arrays and how terminals are carried."""
    return Radio(
        carrier_hz=scenario.carrier.frequency_ghz * 1e9,
        num_prb=scenario.carrier.prbs,
        subcarrier_spacing_hz=scenario.carrier.subcarrier_spacing_khz * 1e3,
        bs_antennas=scenario.network.antennas,
        bs_rows=scenario.network.antenna_rows,
        node_antennas=scenario.nodes.antennas if scenario.nodes.per_sector else None,
        ut_antennas=scenario.users.antennas,
        cross_polarized=scenario.network.cross_polarized,
        elements_per_port=scenario.network.elements_per_antenna,
        columns_per_port=scenario.network.columns_per_antenna,
        vertical_spacing=scenario.network.vertical_spacing,
        upright=scenario.users.orientation == "upright",
        moving=scenario.users.moving,
        spec_version=scenario.channel.spec_version,
    )


def mcs_table(scenario: Scenario) -> int:
    """The index of NR's downlink table."""
    return MCS_TABLE_OF_QAM[scenario.link.max_qam]


def subband_size(carrier: Carrier) -> int:
    """In PRBs; a narrow carrier is one subband."""
    return min(carrier.subband_prbs, carrier.prbs)


def data_res_per_prb(carrier: Carrier) -> int:
    """Resource elements left after control and reference signals."""
    return SUBCARRIERS_PER_PRB * (SYMBOLS_PER_TTI - carrier.control_symbols) - carrier.reference_res


def bandwidth_hz(carrier: Carrier) -> float:
    """The channel bandwidth, guard bands included: by default LTE's."""
    if carrier.bandwidth_mhz:
        return carrier.bandwidth_mhz * 1e6
    return carrier.prbs * carrier.prb_hz / OCCUPIED_SHARE


def noise_per_prb_w(scenario: Scenario) -> float:
    """Thermal noise at a terminal's antenna."""
    dbm_per_hz = THERMAL_NOISE_DBM_PER_HZ + scenario.users.noise_figure_db
    return scenario.carrier.prb_hz * 10 ** ((dbm_per_hz - 30) / 10)
