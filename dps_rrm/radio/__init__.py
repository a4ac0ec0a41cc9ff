"""What a study draws from Sionna: layouts, antennas, rays, the channel in time, the link."""
