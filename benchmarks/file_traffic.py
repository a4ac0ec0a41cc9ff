"""FTP results of Intel (R1-1700338) and ZTE (R1-1701790) beside ours."""

from typing import Any

COMMON: dict[str, Any] = {
    "carrier.control_symbols": 3,
    "carrier.reference_res": 24,
    "network.antennas": 2,
    "network.cross_polarized": True,
    "users.antennas": 2,
    "users.max_streams": 2,
    "users.per_sector": 20,
    "csi.feedback": "codebook",
    "csi.data_pilots": 12,
    "traffic.model": "ftp",
    "traffic.file_mb": 0.5,
}
MACRO = COMMON | {
    "carrier.frequency_ghz": 4,
    "network.power_dbm": 44,
    "network.elements_per_antenna": 8,
    "network.columns_per_antenna": 2,
    "network.vertical_spacing": 0.8,
    "network.downtilt_deg": 10,
    "users.floors": True,
}
OFFICE = COMMON | {
    "network.site_distance_m": 30,
    "network.height_m": 6,
    "network.min_distance_m": 3,
}
