"""The public face of the joint diagonalization."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from ..._utils.findings import Finding, report
from ..._utils.linalg import symmetrised
from ..._utils.parameters import check_fraction, check_integer
from ..._utils.types import Floats
from .rotation import DEFAULT_MAX_ITER, DEFAULT_TOL, Solver, diagonals_in, find_rotation


def joint_diagonalize(
    matrices: ArrayLike, *, tol: float = DEFAULT_TOL, max_iter: int = DEFAULT_MAX_ITER
) -> tuple[Floats, Floats]:
    """Find the orthogonal matrix that makes symmetric matrices most nearly diagonal.

    It maximises the sum of the squared diagonals of ``rotation.T @ matrix @ rotation``. Like
    every such method it finds a local optimum, which is exact if the matrices commute.

    Parameters
    ----------
    matrices : array-like of shape (n_matrices, p, p)
        Real symmetric matrices.
    tol : float, default=1e-3
        Stop when no pair of columns would turn by more than this many radians. Pairs that the
        matrices tell apart clearly are held to a much smaller angle. With p above 32, pairs
        that they cannot tell apart at all are allowed ``(p / 32) ** 4`` times as much, up to
        1000 times.
    max_iter : int, default=10000
        The most steps. If they run out, a ``ConvergenceWarning`` is given and the best rotation
        so far is returned.

    Returns
    -------
    rotation : ndarray of shape (p, p)
        Orthonormal columns, in falling order of their sum of squared diagonal entries. The
        largest entry of each column is positive.
    diagonals : ndarray of shape (n_matrices, p)
        The diagonal of each rotated matrix.

    Examples
    --------
    >>> from sklearn_sos import joint_diagonalize
    >>> rotation, diagonals = joint_diagonalize([[[2, 1], [1, 2]], [[1, 3], [3, 1]]])
    >>> diagonals.round(6)
    array([[ 3.,  1.],
           [ 4., -2.]])
    """
    solver = check_solver(tol, max_iter)
    stack = _read_matrices(matrices)
    scale = np.abs(stack).max() or 1.0
    scaled = symmetrised(stack / scale)
    if np.abs(scaled - stack / scale).max() > 1e-6:  # Allows for float32.
        raise ValueError("matrices must be symmetric. Pass (M + M.T) / 2 for each matrix M.")
    rotation, _, converged = find_rotation(scaled, solver)
    if not converged:
        report([unconverged(max_iter)])
    rotation = rotation * np.sign(rotation[np.abs(rotation).argmax(axis=0), range(len(rotation))])
    return rotation, diagonals_in(scaled, rotation) * scale


def check_solver(tol: float, max_iter: int) -> Solver:
    return Solver(check_fraction("tol", tol), check_integer("max_iter", max_iter, 1))


def unconverged(max_iter: int) -> Finding:
    return Finding(
        "unconverged",
        f"The joint diagonalization did not converge in max_iter={max_iter} steps. The result is "
        "usable, but sources that are alike may still be mixed.",
        "Raise max_iter or tol.",
        category=ConvergenceWarning,
    )


def _read_matrices(matrices: ArrayLike) -> Floats:
    stack = np.asarray(matrices)
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
        raise ValueError(
            f"matrices must have shape (n_matrices, p, p), got {stack.shape}. Put a single "
            "matrix in a list."
        )
    if stack.dtype.kind not in "biuf" or not np.isfinite(stack).all():
        raise ValueError("matrices must hold real numbers, with no NaN or infinity.")
    return stack.astype(np.float64)
