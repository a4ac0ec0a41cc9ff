"""Each user's best point on a covariance channel: the top eigenpair of its whitened covariance.

The trace bounds the top eigenvalue, so most candidates are ruled out unsolved. The other links
queue up, and are solved ``LANES`` at a time by repeated squaring.

With C₀ = C and Cₖ₊₁ = (Cₖ / tr Cₖ)², the top eigenvalue of Cₖ is ``tr Cₖ · √top(Cₖ₊₁)``, and the
Frobenius norm bounds the last one from above. A bound from above is what the proof needs, and it
holds for repeated eigenvalues too.

``squares`` holds upper triangles, of which the diagonal's imaginary parts are never read.
"""

from typing import Any

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import LANES, abs2, conj, load, load_complex, splat, sqrt, store
from dps_rrm.solver.kernel.workspace import MAX_SQUARINGS, AnyWorkspace, Size, Workspace

_ACCURACY = 1e-13
_TINY = 1e-300  # Keeps a blocked link from dividing by zero.


@inlined
def find_top_eigenpairs(work: Workspace, size: Size) -> None:
    """Set ``best_gain``, ``best_point`` and ``mix``, given the traces in ``gain``.

    On entry ``best_point`` has each user's greatest trace.
    """
    queued = 0
    for user in range(size.users):
        point = work.best_point[user]
        work.best_gain[user] = work.gain[user, point] = -1.0
        queued = _enqueue(work, size, user, point, queued)
    _solve_queue(work, size, queued)
    queued = 0
    for user in range(size.users):
        for choice in range(work.num_choices[user]):
            point = work.choices[user, choice]
            if work.gain[user, point] > work.best_gain[user]:
                queued = _enqueue(work, size, user, point, queued)
    _solve_queue(work, size, queued)


@bare
def _enqueue(work: Workspace, size: Size, user: int, point: int, queued: int) -> int:
    """Copy a link into the next lane; return how many then wait."""
    block, real = np.uintp(point // LANES), np.uintp(point % LANES)
    lane, imag = np.uintp(queued), np.uintp(LANES)
    work.queue[lane, 0], work.queue[lane, 1] = user, point
    for antenna in range(size.antennas):
        work.queue_scale[antenna, lane] = work.inverse_norm[block, antenna, real]
        for part in range(size.rank):
            z = work.whitened[block, antenna, np.uintp(user * size.rank + part)]
            work.queue_rows[antenna, part, lane] = z[real]
            work.queue_rows[antenna, part, lane + imag] = z[real + imag]
    if queued + 1 < LANES:
        return queued + 1
    _solve_queue(work, size, LANES)
    return 0


@bare
def _solve_queue(work: Workspace, size: Size, queued: int) -> None:
    if queued == 0:
        return
    _whitened_covariance(work, size)
    side = top_eigenvalues(work, size, queued)
    for lane in range(queued):
        user, gain = work.queue[lane, 0], work.traces[0, lane]
        if gain > work.best_gain[user]:
            work.best_gain[user], work.best_point[user] = gain, work.queue[lane, 1]
            _keep_top_eigenvector(work, size, user, side, lane)


@inlined
def top_eigenvalues(work: AnyWorkspace, size: Size, queued: int) -> int:
    """Leave in ``traces[0]`` the top eigenvalues of the first lanes of ``squares[0]``.

    Returns:
        The side of ``squares`` that holds the projectors on the top eigenvectors.
    """
    trace, count, tolerance = _trace(work.squares[0], size.rank), 0, _ACCURACY
    while count < MAX_SQUARINGS:
        store(work.traces, (count,), trace)
        last, square = work.squares[count & 1], work.squares[1 - (count & 1)]
        if size.rank == 4:  # As a constant, so that the compiler writes the loops out.
            _square(last, splat(1.0) / trace, square, 4)
        else:
            _square(last, splat(1.0) / trace, square, size.rank)
        trace, count, tolerance = _trace(square, size.rank), count + 1, 2 * tolerance
        store(work.traces, (count,), trace)
        if _impurity(work, queued, count) ** 4 < tolerance:
            break
    bound = sqrt(_squared_norm(work.squares[count & 1], size.rank))
    for earlier in range(count - 1, -1, -1):
        bound = load(work.traces, (earlier,)) * sqrt(bound)
    store(work.traces, (0,), bound)
    return count & 1


@inlined
def _whitened_covariance(work: Workspace, size: Size) -> None:
    for row in range(size.rank):
        for column in range(row, size.rank):
            total = splat(0j)
            for antenna in range(size.antennas):
                left = load_complex(work.queue_rows, (antenna, row))
                right = load_complex(work.queue_rows, (antenna, column))
                total += load(work.queue_scale, (antenna,)) * (left * conj(right))
            store(work.squares, (0, row, column), total)


@inlined
def _square(p: FloatArray, scale: Any, out: FloatArray, rank: int) -> None:
    """The upper triangle of ``(scale · p)²``."""
    for row in range(rank):
        store(p, (row, row), (scale * load(p, (row, row))) * splat(1 + 0j))
        for column in range(row + 1, rank):
            entry = scale * load_complex(p, (row, column))
            store(p, (row, column), entry)
            store(p, (column, row), conj(entry))
    for row in range(rank):
        for column in range(row, rank):
            total = splat(0j)
            for inner in range(rank):
                total += load_complex(p, (row, inner)) * load_complex(p, (inner, column))
            store(out, (row, column), total)


@inlined
def _trace(p: FloatArray, rank: int) -> Any:
    total = splat(_TINY)
    for row in range(rank):
        total += load(p, (row, row))
    return total


@inlined
def _squared_norm(p: FloatArray, rank: int) -> Any:
    total = splat(0.0)
    for row in range(rank):
        total += load(p, (row, row)) * load(p, (row, row))
        for column in range(row + 1, rank):
            total += splat(2.0) * abs2(load_complex(p, (row, column)))
    return total


@inlined
def _impurity(work: Workspace, queued: int, count: int) -> float:
    """How far from rank one the matrices just squared were."""
    worst = 0.0
    for lane in range(queued):
        worst = max(worst, 1 - work.traces[count, lane])
    return worst


@inlined
def _keep_top_eigenvector(work: Workspace, size: Size, user: int, side: int, lane: int) -> None:
    """Set ``mix[user]`` to the projector's longest column."""
    p, longest = work.squares[side], 0
    for part in range(size.rank):
        if p[part, part, lane] > p[longest, longest, lane]:
            longest = part
    for part in range(longest):
        work.mix[user, part] = complex(p[part, longest, lane], p[part, longest, lane + LANES])
    work.mix[user, longest] = p[longest, longest, lane]
    for part in range(longest + 1, size.rank):
        work.mix[user, part] = complex(p[longest, part, lane], -p[longest, part, lane + LANES])
