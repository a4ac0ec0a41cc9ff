"""The propagation model, or the file that replaces it."""

from typing import Annotated, Literal

from dps_rrm.scenario.sections.base import SHORTEST_TTI_MS, AnyCase, Float, Section, key


class Channel(Section):
    """A TR 38.901 model, or a file to replay."""

    model: Annotated[Literal["uma", "umi", "rma", "file"], AnyCase] = key(
        "uma", "Model of the macro links, or `file`; nodes use UMi"
    )
    file: str = key("", "Channel file to replay, path loss included")
    variable: str = key("", "Array in the file; empty takes the only one that fits")
    imag_variable: str = key("", "Array of the imaginary parts, if they are stored apart")
    axes: str = key("time,ut,bs,ant", "Order of the file's axes, as for `dps-rrm solve`")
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
