"""The propagation model, or the file that replaces it."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from dps_rrm.scenario.sections.base import SHORTEST_TTI_MS, AnyCase, Float, Int, Section, key

_OneOrMany = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class Channel(Section):
    """A TR 38.901 model, or a file to replay."""

    model: Annotated[Literal["uma", "umi", "rma", "inh", "file"], AnyCase] = key(
        "uma", "Model of the macro links, the indoor office, or `file`; nodes use UMi"
    )
    spec_version: Annotated[Literal["16.1", "19.2"], BeforeValidator(str)] = key(
        "16.1", "Version of TR 38.901 that gives the spreads; 19.2 needs Sionna 2"
    )
    file: str = key("", "Channel file to replay, path loss included")
    variable: str = key("", "Array in the file; empty takes the only one that fits")
    imag_variable: str = key("", "Array of the imaginary parts, if they are stored apart")
    axes: str = key("time,ut,bs,ant", "Order of the file's axes, or `deepmimo`")
    antennas_per_point: Annotated[tuple[Int, ...], _OneOrMany] = key(
        (), "If all points' antennas lie on one axis: one number, or one for each point"
    )
    fft_size: Int = key(
        0, "DeepMIMO's number of subcarriers; 0 takes it from the file", ge=0, le=10**9
    )
    gain_db: Float = key(0, "Added to every link of the file", "dB", ge=-300, le=300)
    conjugate: bool = key(False, "The file follows the hᴴw convention")
    nan: Annotated[Literal["refuse", "missing"], AnyCase] = key(
        "refuse", "Refuse NaN, fill values and empty cells, or take them for missing links"
    )
    step_ms: Float = key(
        1, "Time for which each of the file's samples holds", "ms", ge=SHORTEST_TTI_MS, le=10**6
    )
    gain_window_ms: Float = key(
        0, "Time over which a file's long-term gain is averaged; 0 adapts it", "ms", ge=0, le=10**9
    )
