"""Users' own channels: NumPy, HDF5, NetCDF and MATLAB files, and DeepMIMO's datasets."""

from dps_rrm.files.channels import ChannelInfo, inspect_channels, read_channels
from dps_rrm.files.deepmimo import from_deepmimo
from dps_rrm.files.source import file_bytes

__all__ = ["ChannelInfo", "file_bytes", "from_deepmimo", "inspect_channels", "read_channels"]
