"""The terminals."""

from typing import Annotated, Literal

from dps_rrm.scenario.sections.base import Float, Int, Number, Section, key


class Users(Section):
    """Terminals and where they are."""

    per_sector: Int = key(5, "Users in each sector", ge=1, le=100)
    antennas: Annotated[Literal[1, 2, 4], Number] = key(1, "Antennas of the MMSE-IRC receiver")
    max_streams: Int = key(1, "Most streams of a user; each needs an antenna", ge=1, le=4)
    orientation: Literal["random", "upright"] = key(
        "upright", "How terminals are held; `random` costs one polarization about 3 dB"
    )
    moving: bool = key(False, "Users travel along routes; otherwise their speed only sets fading")
    speed_kmh: Float = key(3.0, "Speed, which sets the fading rate", "km/h", ge=0, le=120)
    outdoor_speed_kmh: Float | None = key(
        None, "Speed of outdoor users; left out, `speed_kmh`", "km/h", ge=0, le=120
    )
    cars: bool = key(False, "Outdoor users are in cars, which costs 9 dB on average")
    indoor_fraction: Float = key(0.8, "Share of users indoors", ge=0, le=1)
    high_loss_fraction: Float = key(0.0, "Share of those in high-loss buildings", ge=0, le=1)
    floors: bool = key(False, "Indoor users are on any of 4 to 8 floors, not only the lowest")
    hotspot_fraction: Float = key(0.0, "Share of users dropped around nodes", ge=0, le=1)
    hotspot_radius_m: Float = key(40.0, "Radius of a hotspot", "m", ge=15, le=100)
    noise_figure_db: Float = key(9.0, "Noise figure", "dB", ge=0, le=30)
