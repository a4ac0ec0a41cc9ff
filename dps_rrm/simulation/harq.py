"""A warning about the number of HARQ processes."""

from dps_rrm.scenario.schema import HARQ_PROCESSES, Scenario


def excess_processes(scenario: Scenario) -> str | None:
    """A warning, if the round trip takes more HARQ processes than NR has."""
    carrier, link, processes = scenario.carrier, scenario.link, scenario.round_trip_ttis
    if processes <= HARQ_PROCESSES or link.max_transmissions == 1:
        return None
    return (
        f"link.round_trip_ms = {link.round_trip_ms:g} is {processes} TTIs at "
        f"{carrier.subcarrier_spacing_khz} kHz, so each user gets {processes} HARQ processes, and "
        f"NR has {HARQ_PROCESSES}. A real terminal would stall, so peak rates read high. Set "
        f"link.round_trip_ms to {HARQ_PROCESSES * carrier.tti_ms:g} or less."
    )
