"""The time-frequency grid."""

from typing import Annotated, Literal

from dps_rrm.scenario.sections.base import Float, Int, Number, Section, key


class Carrier(Section):
    """An LTE or NR carrier. A TTI is a slot of 14 symbols."""

    frequency_ghz: Float = key(2.0, "Carrier frequency", "GHz", ge=0.5, le=30)
    subcarrier_spacing_khz: Annotated[Literal[15, 30, 60, 120], Number] = key(
        15, "Sets the TTI: 1 ms at 15 kHz, 0.5 ms at 30", "kHz"
    )
    prbs: Int = key(50, "Resource blocks; 50 fill 10 MHz at 15 kHz", "PRBs", ge=1, le=275)
    bandwidth_mhz: Float | None = key(
        None, "For spectral efficiency; left out, the PRBs fill 90%", "MHz", ge=0.18, le=400
    )
    subband_prbs: Int = key(6, "Resource blocks that share a beam", "PRBs", ge=1, le=275)
    control_symbols: Int = key(2, "Symbols of a TTI spent on control", "symbols", ge=0, le=4)
    reference_res: Int = key(
        24, "Reference signals outside the control symbols", "REs per PRB", ge=0, le=60
    )

    @property
    def tti_ms(self) -> float:
        return 15 / self.subcarrier_spacing_khz

    @property
    def tti_s(self) -> float:
        return self.tti_ms * 1e-3

    @property
    def prb_hz(self) -> float:
        return 12e3 * self.subcarrier_spacing_khz

    def ttis(self, ms: float) -> int:
        """The TTIs in the value of an ``_ms`` key, which a scenario holds to a whole number."""
        return round(ms / self.tti_ms)
