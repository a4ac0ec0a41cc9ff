from dps_rrm.direction import uplink_warning  # noqa: F401
