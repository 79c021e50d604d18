import numpy as np
import pytest
from helpers import assert_same_up_to_sign, plain_autocovariances
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import fractional_matrix_power
from sklearn.exceptions import ConvergenceWarning

from sklearn_sos import SOBIDimension, joint_diagonalize
from sklearn_sos.datasets import make_mixture


def whitened_matrices(X, n_lags):
    matrices = plain_autocovariances(X, range(1, n_lags + 1))[0]
    root = fractional_matrix_power(matrices[0], -0.5)
    return root @ matrices[1:] @ root


@given(
    p=st.integers(1, 20),
    count=st.integers(1, 6),
    scale=st.sampled_from([1e-200, 1, 1e200]),
    seed=st.integers(0, 1000),
)
def test_commuting_matrices_are_recovered(p, count, scale, seed):
    rng = np.random.default_rng(seed)
    basis, values = np.linalg.qr(rng.normal(size=(p, p)))[0], rng.normal(size=(count, p))
    order = np.argsort(-(values**2).sum(axis=0))
    rotation, diagonals = joint_diagonalize(scale * (basis * values[:, None]) @ basis.T)
    assert_same_up_to_sign(rotation, basis[:, order], atol=1e-7)
    assert_allclose(diagonals / scale, values[:, order], atol=1e-9)


@pytest.mark.parametrize("turned", [False, True])
def test_sources_of_equal_strength_are_separated(turned, rng):
    """Here the starting basis is arbitrary, and without the turn it is a saddle point."""
    matrices = np.array([[[0, 1, 0], [1, 0, 0], [0, 0, 1]], [[0, 2, 0], [2, 0, 0], [0, 0, -2]]])
    basis = np.linalg.qr(rng.normal(size=(3, 3)))[0] if turned else np.eye(3)
    matrices = basis @ matrices @ basis.T
    rotation, diagonals = joint_diagonalize(matrices)
    assert_allclose(rotation.T @ matrices @ rotation, diagonals[:, None] * np.eye(3), atol=1e-6)


def test_zero_matrices_give_an_orthogonal_rotation():
    rotation, diagonals = joint_diagonalize(np.zeros((2, 3, 3)))
    assert_allclose(rotation.T @ rotation, np.eye(3))
    assert not diagonals.any()


def test_agrees_with_jacobi_sweeps():
    rjd = pytest.importorskip("pyriemann.geometry.ajd").rjd
    matrices = whitened_matrices(make_mixture(2000, 6, 0, random_state=0)[0], 8)
    theirs, rotated = rjd(matrices, eps=1e-12, n_iter_max=1000)
    order = np.argsort(-np.einsum("lii,lii->i", rotated, rotated))
    assert_same_up_to_sign(joint_diagonalize(matrices, tol=1e-8)[0], theirs[:, order], atol=1e-6)


def test_converges_with_128_columns_of_mostly_noise():
    X, sources, _ = make_mixture(20_000, 4, 124, random_state=0)
    model = SOBIDimension(12, n_components=4).fit(X)  # A ConvergenceWarning would be an error.
    assert model.n_iter_ < model.max_iter / 5
    match = np.abs(model.transform(X).T @ sources[:, :4] / len(X))
    assert match.max(axis=0).min() > 0.98


def test_running_out_of_steps_warns_and_stays_usable():
    X = make_mixture(2000, 3, 12, random_state=0)[0]
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model = SOBIDimension(max_iter=2, n_components=15).fit(X)
    assert model.n_iter_ == 2
    assert_allclose(np.cov(model.transform(X).T, bias=True), np.eye(15), atol=1e-8)
    with pytest.warns(ConvergenceWarning):
        rotation, _ = joint_diagonalize(whitened_matrices(X, 6), max_iter=2)
    assert_allclose(rotation.T @ rotation, np.eye(15), atol=1e-12)


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        (np.eye(3), "in a list"),
        (np.ones((2, 3, 4)), "shape"),
        ([[[0, 1], [0, 0]]], "symmetric"),
        ([[[np.nan]]], "NaN"),
        ([[[1j]]], "real"),
    ],
)
def test_refusals(matrices, message):
    with pytest.raises(ValueError, match=message):
        joint_diagonalize(matrices)


@pytest.mark.parametrize("n_lags", [4, 60])
def test_many_columns_reach_the_optimum_of_jacobi_sweeps(n_lags, rng):
    """The 60 matrices are nearly combinations of 4, so the solver starts on fewer."""
    rjd = pytest.importorskip("pyriemann.geometry.ajd").rjd
    basis = np.linalg.qr(rng.normal(size=(36, 36)))[0]
    values = rng.normal(size=(n_lags, 4)) @ rng.normal(size=(4, 36))
    errors = 0.003 * rng.normal(size=(n_lags, 36, 36))
    matrices = (basis * values[:, None]) @ basis.T + errors + errors.transpose(0, 2, 1)
    theirs, rotated = rjd(matrices, eps=1e-10)
    order = np.argsort(-np.einsum("lii,lii->i", rotated, rotated))
    assert_same_up_to_sign(joint_diagonalize(matrices, tol=1e-6)[0], theirs[:, order], atol=1e-6)


def test_many_noises_end_alike_in_other_units(rng):
    X = make_mixture(3000, 5, 75, random_state=0)[0]
    first, second = (SOBIDimension(n_components=5).fit(one) for one in (X, X * rng.random(80) + 3))
    assert_allclose(first.autocorrelations_, second.autocorrelations_, atol=1e-5)
