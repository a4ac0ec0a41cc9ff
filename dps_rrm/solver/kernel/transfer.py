"""The copying of an instance into a workspace, and of its answer out of it.

Only the users that are present and the points that may serve one are loaded, renumbered from zero.
"""

import numpy as np

from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import (
    LANES,
    abs2,
    any_positive,
    gather,
    lane_offsets,
    load,
    prefetch,
    splat,
    store,
)
from dps_rrm.solver.kernel.workspace import (
    Answers,
    Instances,
    Size,
    Workspace,
    blocks,
    squared_norm,
)


@bare
def load_instance(work: Workspace, given: Instances, item: int) -> Size:
    """Copy one instance in, leaving out users with no target."""
    _, num_ut, num_bs, rank, antennas = given.h.shape
    users = points = 0
    for ut in range(num_ut):
        if given.sinr_target[item, ut] > 0:
            work.user_index[users] = ut
            work.target[users] = given.sinr_target[item, ut]
            work.uplink[users] = given.warm_start[item, ut]
            work.scratch[users] = 1 / np.sqrt(given.noise_power[item, ut])
            users += 1
    for bs in range(num_bs):
        for user in range(users):
            if given.candidates[item, work.user_index[user], bs]:
                work.point_index[points] = bs
                work.weight[points] = given.weights[item, bs]
                points += 1
                break
    size = Size(users, points, rank, antennas)
    _load_by_point(work, size, given, item)
    _load_by_user(work, size, given, item)
    _load_noise_rows(work, size)
    for user in range(users):
        allowed = given.candidates[item, work.user_index[user]]
        for point in range(points):
            if not allowed[np.uintp(work.point_index[point])]:
                work.link_gain[user, point] = 0.0
        work.link_gain[user, points : blocks(points) * LANES] = 0.0
    open_all_points(work, size)
    _list_listeners(work, size)
    return size


@inlined
def _load_by_point(work: Workspace, size: Size, given: Instances, item: int) -> None:
    stride = size.rank * size.antennas
    for block in range(blocks(size.points)):
        offsets = lane_offsets(work.point_index, (block * LANES,), size.points - 1, stride)
        for user in range(size.users):
            ut, scale, gain = work.user_index[user], splat(work.scratch[user]), splat(0.0)
            for part in range(size.rank):
                for antenna in range(size.antennas):
                    h = scale * gather(given.h, (item, ut, 0, part, antenna), offsets)
                    store(work.by_point, (block, antenna, user * size.rank + part), h)
                    gain += abs2(h)
            store(work.link_gain, (user, block * LANES), gain)


@inlined
def _load_by_user(work: Workspace, size: Size, given: Instances, item: int) -> None:
    stride = given.h.shape[2] * size.rank * size.antennas
    for block in range(blocks(size.users)):
        offsets = lane_offsets(work.user_index, (block * LANES,), size.users - 1, stride)
        scale = load(work.scratch, (block * LANES,))
        for point in range(size.points):
            bs = work.point_index[point]
            for lane in range(LANES):  # The next instance arrives while this one is solved.
                prefetch(given.h, (item + 1, block * LANES + lane, point))
            for part in range(size.rank):
                for antenna in range(size.antennas):
                    h = scale * gather(given.h, (item, 0, bs, part, antenna), offsets)
                    store(work.by_user, (point, block, part, antenna), h)


@inlined
def _load_noise_rows(work: Workspace, size: Size) -> None:
    """Noise is one more transmitter for each antenna, heard by that antenna alone."""
    first = size.users * size.rank
    for block in range(blocks(size.points)):
        for antenna in range(size.antennas):
            for source in range(size.antennas):
                heard = splat(1 + 0j if source == antenna else 0j)
                store(work.by_point, (block, antenna, first + source), heard)


@inlined
def _list_listeners(work: Workspace, size: Size) -> None:
    for block in range(blocks(size.points)):
        count = 0
        for user in range(size.users):
            work.listeners[block, np.uintp(count)] = user
            count += any_positive(load(work.link_gain, (user, block * LANES)))
        work.num_listeners[block] = count


@bare
def open_all_points(work: Workspace, size: Size) -> None:
    """Let each user choose among all its candidates that are not blocked."""
    for user in range(size.users):
        count = 0
        for point in range(size.points):
            work.choices[user, np.uintp(count)] = point
            count += work.link_gain[user, point] > 0
        work.num_choices[user] = count


@bare
def store_beams(work: Workspace, size: Size, answers: Answers, item: int) -> None:
    """Write the points, beams and powers in the caller's numbering."""
    answers.bs_power[item] = 0.0
    for user in range(size.users):
        ut, bs = work.user_index[user], work.point_index[work.serving[user]]
        answers.serving[item, ut] = bs
        answers.bs_power[item, bs] += work.power[user]
        scale = np.sqrt(work.power[user] / squared_norm(work.beam, user))
        for antenna in range(size.antennas):
            answers.precoder[item, ut, antenna] = scale * work.beam[user, antenna]


@bare
def store_proof(work: Workspace, size: Size, answers: Answers, item: int) -> None:
    """Write the dual point, and the weights at which it holds."""
    for user in range(size.users):
        answers.uplink_power[item, work.user_index[user]] = work.proof[user]
    for point in range(size.points):
        answers.bs_price[item, work.point_index[point]] = work.weight[point]
