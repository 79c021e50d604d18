"""The bootstrap and the ladle. test_reference.py compares them with tsBSS."""

import sys

import joblib
import numpy as np
import pytest
from helpers import allow_doubt, assert_rate, slow
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_sos import (
    AMUSEDimension,
    Bootstrap,
    DimensionWarning,
    Ladle,
    SOBIDimension,
    joint_diagonalize,
)
from sklearn_sos._criteria.bootstrap import redraw, tail_strength_bound
from sklearn_sos._criteria.ladle import block_indices
from sklearn_sos.datasets import make_mixture

CRITERIA = pytest.mark.parametrize(
    "criterion", [Bootstrap(n_resamples=50), Ladle(n_resamples=50)], ids=["bootstrap", "ladle"]
)


def evidence(model):
    return model.ladle_curve_ if hasattr(model, "ladle_curve_") else model.pvalues_


@CRITERIA
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_n_jobs_changes_nothing(Estimator, criterion, backend, X):
    serial = Estimator(criterion=criterion, random_state=0).fit(X)

    class Watched(joblib.parallel.BACKENDS[backend]):
        workers = 0

        def configure(self, *args, **kwargs):
            Watched.workers = super().configure(*args, **kwargs)
            return Watched.workers

    with joblib.parallel_config(Watched()):
        parallel = Estimator(criterion=criterion, random_state=0, n_jobs=2).fit(X)
    assert Watched.workers == 2
    assert_array_equal(evidence(parallel), evidence(serial))


@CRITERIA
def test_random_state_matters(criterion, X):
    fits = [AMUSEDimension(criterion=criterion, random_state=seed).fit(X) for seed in range(6)]
    assert len({evidence(model)[3] for model in fits}) > 1


@pytest.mark.parametrize(
    ("strategy", "visited"),
    [("forward", [0, 1, 2, 3]), ("backward", [2, 3, 4, 5]), ("divide_and_conquer", [1, 2, 3])],
)
def test_only_visited_hypotheses_are_resampled(Estimator, strategy, visited, X):
    model = Estimator(criterion="bootstrap", strategy=strategy, alpha=0.005, random_state=0).fit(X)
    assert np.flatnonzero(~np.isnan(model.pvalues_)).tolist() == visited
    assert model.pvalues_[2] == 1 / 201
    strengths = (model.autocorrelations_**2).sum(axis=0)
    assert_allclose(model.statistics_[visited], [strengths[q:].mean() for q in visited])
    assert model.summary().count(" - ") == 2 * (6 - len(visited))


def test_each_scheme_draws_from_the_right_place(rng):
    noises = np.arange(3000.0).reshape(1000, 3)
    drawn = {name: redraw(noises, name, rng) for name in ("rows", "columns", "pooled", "gaussian")}
    assert (np.diff(drawn["rows"]) == 1).all()
    assert (drawn["columns"] % 3 == np.arange(3)).all()
    assert (np.diff(drawn["columns"]) != 1).any()
    assert set(drawn["pooled"][:, 0] % 3) == {0, 1, 2}
    assert np.abs(drawn["gaussian"]).max() < 7


@given(seed=st.integers(0, 1000), p=st.integers(1, 8), count=st.integers(1, 5))
def test_the_bound_that_spares_rotations_is_a_bound(seed, p, count):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(count, p, p)) * 10.0 ** rng.integers(-3, 1)
    matrices = noise + noise.transpose(0, 2, 1) + rng.normal(size=(count, 1, p)) * np.eye(p)
    strengths = (joint_diagonalize(matrices)[1] ** 2).sum(axis=0)
    assert all(strengths[q:].sum() <= tail_strength_bound(matrices, q) for q in range(p))


@slow
@allow_doubt
@pytest.mark.filterwarnings("ignore:X has .* pairs of rows at lag")
def test_the_bootstrap_holds_its_level_with_gaps_and_segments(Estimator, rng):
    """Few pairs are left, so resamples that ignored the breaks would reject nearly always."""
    rejected, labels = [], np.arange(400) // 8
    for _ in range(2000):
        X = np.where(rng.random((400, 1)) < 0.4, np.nan, rng.normal(size=(400, 2)))
        model = Estimator(criterion=Bootstrap(n_resamples=19), alpha=0.11, nan_policy="omit")
        model.set_params(random_state=rng).fit(X, segments=labels)
        rejected.append(model.pvalues_[0] < 0.11)
    assert_rate(rejected, at_least=0.1, at_most=0.1)


@pytest.mark.parametrize("breaks", ["segments", "gaps"])
def test_ladle_resamples_keep_borders_and_gaps(breaks, rng):
    """The signal repeats within each pair of rows and flips between them: spliced, it cancels."""
    signal = np.cumprod(np.resize([-1.0, 1], 2000)) + 0.3 * rng.normal(size=2000)
    X, labels = np.column_stack([signal, rng.normal(size=(2000, 3))]), np.arange(2000) // 2
    if breaks == "gaps":
        X, labels = np.insert(X, np.arange(2, 2000, 2), np.nan, axis=0), None
    model = AMUSEDimension(criterion=Ladle(n_resamples=20), nan_policy="omit", random_state=0)
    # A stable direction varies by about 1 / rows; one lost among the noise, by about 1 / 2.
    assert model.fit(X, segments=labels).ladle_curve_[1] < 0.02


@CRITERIA
def test_reduced_rank(Estimator, criterion, X):
    model = Estimator(criterion=criterion, random_state=0)
    model.fit(np.column_stack([X, X.sum(axis=1)]))
    assert len(evidence(model)) == 6
    assert (
        model.n_components_ == Estimator(criterion=criterion, random_state=0).fit(X).n_components_
    )


@CRITERIA
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_resamples_that_lose_a_direction_stay_finite(Estimator, criterion, X):
    X = np.column_stack([X[:60], np.arange(60) == 30])
    assert np.isfinite(evidence(Estimator(criterion=criterion, random_state=0).fit(X))[0])


def test_block_lengths(rng):
    def lengths(blocks):
        rows = block_indices(100_000, blocks, 20, rng)
        return np.diff(np.flatnonzero(np.diff(rows) % 100_000 != 1))

    assert (lengths("fixed") % 20 == 0).all()
    assert_rate(lengths("stationary") <= 20, at_least=1 - 0.95**20, at_most=1 - 0.95**20)


@pytest.mark.parametrize(("rank", "length"), [(10, 10), (11, 5), (20, 7)])
def test_default_max_dimension(rank, length):
    X = make_mixture(2000, 1, rank - 1, random_state=0)[0]
    model = SOBIDimension(criterion=Ladle(n_resamples=3), random_state=0).fit(X)
    assert len(model.ladle_curve_) == length
    assert "ladle" in model.summary()


def test_ladle_warnings(X):
    with pytest.warns(DimensionWarning, match="sits at max_dimension=3"):
        SOBIDimension(criterion=Ladle(max_dimension=3), random_state=0).fit(X)
    with pytest.warns(DimensionWarning, match="max_dimension=2.*Raise max_dimension"):
        SOBIDimension(criterion=Ladle(max_dimension=2), random_state=0).fit(X)
    with pytest.warns(DimensionWarning, match="Raise the Ladle's block_length"):
        SOBIDimension([1, 2, 24], criterion=Ladle(n_resamples=20), random_state=0).fit(X)
    with pytest.raises(ValueError, match="rank 1"):
        SOBIDimension(criterion="ladle").fit(X[:, :1])


def test_a_refit_leaves_nothing_of_an_earlier_criterion(Estimator, X):
    tests = {"statistics_", "dof_", "pvalues_"}
    model = Estimator(random_state=0)
    for criterion, expected in [
        ("asymptotic", tests),
        ("ladle", {"ladle_curve_"}),
        ("robust", tests - {"dof_"}),
        ("bootstrap", tests - {"dof_"}),
    ]:
        model.set_params(criterion=criterion).fit(X)
        assert {name for name in (*tests, "ladle_curve_") if hasattr(model, name)} == expected


@CRITERIA
def test_progress(criterion, X, capsys, monkeypatch):
    model = SOBIDimension(criterion=criterion, random_state=0).fit(X)
    assert capsys.readouterr() == ("", "")
    model.set_params(verbose=True).fit(X)
    assert "100%" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    model.fit(X)
    assert ": 50/50 resamples\n" in capsys.readouterr().err
