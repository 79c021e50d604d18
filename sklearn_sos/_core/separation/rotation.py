"""Orthogonal joint diagonalization: the solver behind SOBI.

Given symmetric matrices H (L, r, r), it finds the orthogonal U that maximises the *objective*: the
sum of the squared diagonal entries of all M = U'HU.

Turning columns i and j of U in their plane changes the objective by a smooth function of the angle.
Jacobi's method maximises that for one pair after another. Here all pairs turn at once, each by its
slope over its curvature: a Newton step with a diagonal Hessian, which takes a few large matrix
products. Nesterov's momentum speeds it up. L-BFGS needs somewhat fewer steps, but among many noise
series it amplifies rounding errors, until the same data in other units ends in another optimum.

A *stiff* pair has very different diagonals, as a signal and a noise do, so its angle is well
determined. A pair of noises is nearly flat, and its angle hardly matters.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from ..._utils.linalg import squared_lengths
from ..._utils.messages import Advance, progress
from ..._utils.types import Floats

DEFAULT_TOL = 1e-3  # In radians: the sampling error of a million rows.
DEFAULT_MAX_ITER = 10_000  # A guard only: hundreds of columns take some hundred steps.

_MOMENTUM = 0.95  # The usual value for curvatures that span a factor of hundreds, as here.
_DAMPING = 0.6  # The share of Newton's step that is taken. With momentum, a full one overshoots.
# A curvature below so many times a pair's typical squared off-diagonal entry is only chance. It is
# raised to that, since dividing by it would give a wild angle.
_CURVATURE_FLOOR = 3.0
# In radians, the longest steps over which the objective is nearly quadratic: for one pair, and for
# all the pairs of one column together.
_LARGEST_ANGLE = 0.5
_LARGEST_TURN = 0.25
_ROUND_LENGTH = 8  # Steps between two updates of the curvature, which costs as much as a step.
_MOST_SLACK = 1000  # The largest factor on the tolerance of a flat pair: by default, one radian.
_NOISE_SLACK = 100  # The factor on the tolerance of two noises.
_ROUNDING = 1e-14  # The relative rounding error of the objective.
_NEGLIGIBLE_ENERGY = 0.002  # The share of the matrices' sum of squares that `_head_start` ignores.
# With fewer columns a step is all overhead, so the plainest rules are quickest. With more, the
# careful ones of `_levelled` and `_limited` pay, since they need fewer steps.
MANY_COLUMNS = 32


class Solver(NamedTuple):
    """When the iteration stops, and whether it shows its progress."""

    tol: float = DEFAULT_TOL
    max_iter: int = DEFAULT_MAX_ITER
    verbose: bool = False
    # Two columns whose sums of squared diagonal entries are both below this are noises. Their angle
    # means nothing, so they are turned only until it is well within its sampling error.
    noise_strength: float = 0
    # Whether, among many columns, noises are not turned against each other at all after one round.
    rests_noises: bool = False

    def roughly(self) -> "Solver":
        """The same with one round of steps, after which clear signals are in place.

        Nearly all later steps only turn the noises among themselves.
        """
        return self._replace(max_iter=min(self.max_iter, _ROUND_LENGTH))


class Rotation(NamedTuple):
    """Orthogonal columns, strongest first."""

    vectors: Floats
    n_iter: int
    converged: bool


class _Point(NamedTuple):
    """A rotation, with the products that the objective and its gradient need."""

    vectors: Floats  # (r, r): U
    images: Floats  # (L, r, r): H @ U
    diagonals: Floats  # (L, r): those of U.T @ H @ U
    objective: float


class _Curvature(NamedTuple):
    """Matrices (r, r), with an entry for each pair of columns."""

    exact: Floats  # See `_curvature`.
    floored: Floats  # The larger of `exact` and `floor`.
    floor: Floats  # What chance alone would give.
    off_diagonal: Floats  # The costly term of `exact`: 4 times the sum of M[i, j] ** 2.


def energy_basis(matrices: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues and eigenvectors of the sum of the squared matrices, largest first.

    The basis turns with the data, so a search that starts from it is affine invariant.
    """
    if len(matrices) == 1:
        # Squaring would confuse an eigenvalue with its negative.
        values, vectors = np.linalg.eigh(matrices[0])
        order = np.argsort(-np.abs(values), kind="stable")
        return values[order] ** 2, vectors[:, order]
    stacked = matrices.reshape(-1, matrices.shape[-1])
    values, vectors = np.linalg.eigh(stacked.T @ stacked)
    return values[::-1], np.ascontiguousarray(vectors[:, ::-1])


def diagonals_in(matrices: Floats, vectors: Floats) -> Floats:
    """The diagonal of each matrix in the basis ``vectors``: one row per matrix."""
    return _evaluate(matrices, vectors).diagonals


def find_rotation(matrices: Floats, solver: Solver) -> Rotation:
    """Jointly diagonalize matrices (L, r, r). The result is never worse than `energy_basis`."""
    start = energy_basis(matrices)[1]
    if len(matrices) == 1 or not matrices.any():
        return Rotation(start, 1, True)
    with progress(
        "Rotation", None, "step", solver.verbose and len(start) >= MANY_COLUMNS
    ) as advance:
        start, spent = _head_start(matrices, start, solver, advance)
        rest = solver._replace(max_iter=solver.max_iter - spent)
        point, n_iter, converged = _ascend(matrices, start, rest, advance)
    order = (-(point.diagonals**2).sum(axis=0)).argsort(kind="stable")
    return Rotation(_orthonormalised(point.vectors[:, order]), max(spent + n_iter, 1), converged)


def _head_start(
    matrices: Floats, start: Floats, solver: Solver, advance: Advance
) -> tuple[Floats, int]:
    """A better start (r, r) and the steps that it took, from a smaller problem.

    Replacing the L matrices by L orthonormal combinations of them leaves the objective as it is.
    Neighbouring lags are alike, so a few principal combinations often hold nearly all of it, and
    steps on those alone are cheap. With few lags or columns, or if over a third of the combinations
    are needed, it costs more than it saves.
    """
    count, size = matrices.shape[:2]
    if size < MANY_COLUMNS or not 12 <= count <= 8 * size:
        return start, 0
    flat = matrices.reshape(count, -1)
    energies, weights = np.linalg.eigh(flat @ flat.T)
    needed = weights[:, energies.cumsum() > _NEGLIGIBLE_ENERGY * energies.sum()]
    if 3 * needed.shape[1] > count:
        return start, 0
    point, n_iter, _ = _ascend((needed.T @ flat).reshape(-1, size, size), start, solver, advance)
    # The matrices that were left out can only add to its objective.
    is_better = point.objective >= _evaluate(matrices, start).objective
    return point.vectors if is_better else start, n_iter


def _ascend(
    matrices: Floats, start: Floats, solver: Solver, advance: Advance
) -> tuple[_Point, int, bool]:
    """Climb from ``start``. Return the last point, the steps taken, and whether it converged."""
    tol = solver.tol
    max_iter = solver.max_iter
    rank = len(start)
    point = _evaluate(matrices, start)
    scale = float(np.vdot(matrices, matrices)) / len(start)
    step = previous = np.zeros(start.shape)
    has_many = len(start) >= MANY_COLUMNS
    # Among thousands of flat pairs a few never settle, so their tolerance widens with the rank.
    slack = min((rank / MANY_COLUMNS) ** 4, _MOST_SLACK) - 1
    n_iter = 0
    while True:
        curvature = _curvature(point, scale)
        rate = _DAMPING / curvature.floored
        # A pair has converged when its gradient is below `enough`. For a flat pair that means an
        # angle below `tol`. A stiff pair is held to less: on a long series, a signal that leaks
        # into the noise by `tol` radians would still distort the tests.
        enough = tol * np.sqrt(curvature.floored * curvature.floor) + _ROUNDING * scale
        if slack > 0:
            enough *= 1 + slack * curvature.floor / curvature.floored
        is_noise = squared_lengths(point.diagonals.T) < solver.noise_strength
        are_noises = np.outer(is_noise, is_noise)
        enough[are_noises] *= _NOISE_SLACK
        is_resting = are_noises & bool(solver.rests_noises and has_many and n_iter)
        curvature.exact[is_resting] = 0  # So they are at no saddle either.
        for steps_since_update in range(_ROUND_LENGTH):
            gradient = _gradient(point)
            gradient[is_resting] = step[is_resting] = previous[is_resting] = 0
            if not np.count_nonzero(gradient > enough):  # The gradient is skew-symmetric.
                if steps_since_update:  # Check again with a fresh curvature.
                    break
                escape = _leave_saddle(point, curvature, tol)
                if escape is None or n_iter >= max_iter:
                    return point, n_iter, escape is None
                point = _evaluate(matrices, escape)
                n_iter = n_iter + 1
                break
            if n_iter >= max_iter:
                return point, n_iter, False
            plain = _levelled(gradient, point, curvature) if has_many else gradient * rate
            # Momentum is dropped once it points downhill, which is known as an adaptive restart.
            if np.vdot(gradient, step) > 0:
                step = plain + _MOMENTUM * (step + plain - previous)
            else:
                step = plain
            point, step = _take_step(matrices, point, step, plain)
            previous = plain
            n_iter = n_iter + 1
            advance(1)


def _evaluate(matrices: Floats, vectors: Floats) -> _Point:
    images = matrices.reshape(-1, len(vectors)).dot(vectors).reshape(len(matrices), *vectors.shape)
    diagonals = np.einsum("lij,ij->lj", images, vectors)
    return _Point(vectors, images, diagonals, float(np.vdot(diagonals, diagonals)))


def _gradient(point: _Point) -> Floats:
    """A quarter of the objective's slope along the plane rotation of each pair.

    With M = U.T @ H @ U, entry (i, j) is the sum over the matrices of M[i, j] (M[j, j] - M[i, i]).
    """
    pull = point.vectors.T.dot(np.einsum("lij,lj->ij", point.images, point.diagonals))
    return pull - pull.T


def _curvature(point: _Point, scale: float) -> _Curvature:
    """The objective's bend along each pair's plane rotation, on the scale of `_gradient`.

    Entry (i, j) is the sum over the matrices of (M[i, i] - M[j, j]) ** 2 - 4 M[i, j] ** 2.
    """
    rotated = point.vectors.T @ point.images
    off_diagonal = np.einsum("lij,lij->ij", rotated, rotated)
    off_diagonal.flat[:: len(off_diagonal) + 1] = 0
    exact = _distances(point) - 4 * off_diagonal
    typical = np.sqrt(off_diagonal.sum(axis=0) * (_CURVATURE_FLOOR / max(len(exact) - 1, 1)))
    floor = typical[:, None] * typical + 1e-11 * scale
    return _Curvature(exact, np.maximum(exact, floor), floor, 4 * off_diagonal)


def _distances(point: _Point) -> Floats:
    """The squared distance between the diagonals of each pair."""
    inner = point.diagonals.T.dot(point.diagonals)
    strengths = inner.diagonal()
    return strengths[:, None] + strengths - 2 * inner


def _levelled(gradient: Floats, point: _Point, curvature: _Curvature) -> Floats:
    """The angles (r, r) arctan(4 gradient / curvature) / 4, damped.

    That is Jacobi's exact angle for one pair. It equals Newton's where the curvature is large, and
    levels off where it is small. The cheap term of the curvature is renewed for it.
    """
    bend = np.maximum(_distances(point) - curvature.off_diagonal, curvature.floor)
    return np.arctan(4 * gradient / bend) * (_DAMPING / 4)


def _limited(step: Floats) -> tuple[Floats, float]:
    """Angles (r, r) cut down to the longest safe step, and the largest angle before the cut."""
    largest = step.item(step.argmax())
    if len(step) < MANY_COLUMNS:
        return step * (_LARGEST_ANGLE / largest) if largest > _LARGEST_ANGLE else step, largest
    # Among many pairs some angle is always too large, so only the columns concerned are slowed.
    shares = _LARGEST_TURN / np.maximum(np.sqrt(squared_lengths(step)), _LARGEST_TURN)
    return step * np.minimum(shares[:, None], shares), largest


def _take_step(
    matrices: Floats, point: _Point, step: Floats, plain: Floats
) -> tuple[_Point, Floats]:
    """The next point and the angles that led there: a backtracking line search.

    It tries ``step``, which has momentum. If the objective falls, it tries half of ``plain``, which
    has none, then a quarter, and so on.
    """
    while True:
        step, largest = _limited(step)
        trial = _evaluate(matrices, turned(point.vectors, step))
        if trial.objective >= point.objective * (1 - _ROUNDING) or largest < _ROUNDING:
            return trial, step
        step = plain = plain / 2


def turned(vectors: Floats, angles: Floats) -> Floats:
    """Turn the columns of ``vectors`` (r, r) by a skew-symmetric matrix A of angles.

    The exact rotation exp(A) is costly. The Cayley transform (I + A / 2) (I - A / 2)^-1 is also
    orthogonal, and agrees with it to second order. Since I + A / 2 = 2 I - (I - A / 2), it equals
    2 (I - A / 2)^-1 - I, which takes one inverse and no further product.
    """
    half = angles * -0.25
    half.flat[:: len(half) + 1] = 0.5  # Now it is (I - A / 2) / 2.
    # With many columns, SciPy's LAPACK has its own threads, which would fight with NumPy's.
    if len(half) >= MANY_COLUMNS:
        return vectors @ np.linalg.inv(half) - vectors
    return dgesv(half.T, vectors.T, overwrite_a=True)[2].T - vectors  # A third of the overhead.


def _orthonormalised(vectors: Floats) -> Floats:
    """U (3 I - U'U) / 2: a Newton-Schulz step, which removes the rounding of many turns."""
    correction = vectors.T @ vectors * -0.5
    correction.flat[:: len(correction) + 1] += 1.5
    return vectors @ correction


def _leave_saddle(point: _Point, curvature: _Curvature, tol: float) -> Floats | None:
    """The vectors with one pair turned by 45 degrees, or None if the point is a maximum.

    With symmetric input, a pair can start exactly at its worst angle. Its gradient is zero there,
    and only its negative curvature shows that it should move.
    """
    bend = curvature.exact / curvature.floor
    i, j = np.unravel_index(bend.argmin(), bend.shape)
    if bend[i, j] > -max(tol, 0.01):
        return None
    vectors = point.vectors.copy()
    vectors[:, [i, j]] = vectors[:, [i, j]] @ np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    return vectors


def largest_by_chance(n_lags: int, n_noises: Any) -> Any:
    """About how autocorrelated chance makes the best direction among m white noises.

    For L matrices H of standardised autocorrelations, it bounds the expected maximum over unit
    vectors u of the length of (u'H_1 u, ..., u'H_L u). Gordon's inequality gives sqrt(L) +
    sqrt(2m).
    """
    return np.sqrt(n_lags) + np.sqrt(2 * n_noises)
