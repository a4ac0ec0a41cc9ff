"""Telling from a channel's shape that its users and points have probably changed places."""


def uplink_warning(shape: tuple[int, ...]) -> str | None:
    """What to tell the user if an ``h_freq`` of this shape is probably the uplink's."""
    _, num_ut, num_ut_ant, num_bs, num_bs_ant, *_ = shape
    if num_ut_ant > 4:
        swapped = num_ut_ant >= 2 * num_bs_ant
    else:  # Terminals with up to 4 antennas are common, and so are small points with 2.
        swapped = num_bs_ant == 1 < num_ut_ant and num_ut < num_bs
    if not swapped:
        return None
    return (
        f"The channel has num_ut={num_ut} with {num_ut_ant} antennas each, and num_bs={num_bs} "
        f"with {num_bs_ant}. That looks like an uplink, in which the points receive. Make the "
        'channel with direction="downlink", or swap the axes of its users and points.'
    )
