"""From chosen blocks to beams, powers and MCSs within the caps."""
