import numpy as np
import pytest
from helpers import allow_no_signal, assert_rate, garch, slow, warnings_of

from sklearn_sos import AMUSEDimension, SOBIDimension
from sklearn_sos.datasets import make_mixture


@pytest.mark.parametrize("chunk", [None, 700])
@pytest.mark.parametrize("n_rows", [3000, 40_000])
@pytest.mark.parametrize("share", [0.002, 0.015, 0.05])
@pytest.mark.parametrize("in_a_run", [False, True])
@pytest.mark.parametrize(
    ("value", "columns"), [(1e20, slice(None)), (-999, 2), (None, slice(None))]
)
@allow_no_signal
def test_they_are_named_and_the_remedy_works(value, columns, in_a_run, share, n_rows, chunk, rng):
    X, count = make_mixture(n_rows, random_state=rng)[0], int(share * n_rows)
    rows = 900 + np.arange(count) if in_a_run else rng.choice(n_rows, count, replace=False)
    X[rows, columns] = value or 1e5 * rng.normal(size=(count, 8))
    model = SOBIDimension(n_components=1, criterion="asymptotic")
    for start in range(0, n_rows, chunk) if chunk else ():
        model.partial_fit(X[start : start + chunk])
    with pytest.warns(UserWarning, match="dominated by rows.*set them to NaN") as caught:
        model.summary() if chunk else model.fit(X)
    assert int(str(caught[0].message).split("rows ")[1].split(",")[0]) in rows
    X[rows, columns] = np.nan
    assert SOBIDimension(nan_policy="omit", alpha=1e-6).fit(X).n_components_ == 3


def test_the_column_and_the_value_are_named(X):
    X = X + 1000
    X[[5, 70, 71, 800, 1400], 4] = 0
    with pytest.warns(UserWarning, match="rows 5, 70, 71, 800, 1400 .* like 0 in column 4 "):
        SOBIDimension(n_components=1, criterion="asymptotic").fit(X)


HONEST = {
    "t2": lambda rng, shape: rng.standard_t(2, shape),
    "Cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "lognormal": lambda rng, shape: rng.lognormal(sigma=2, size=shape),
    "counts": lambda rng, shape: rng.poisson(rng.lognormal(-1, 1.5, shape)),
    "dummies": lambda rng, shape: rng.random(shape) < 0.02,
    "held": lambda rng, shape: rng.standard_t(3, shape).repeat(5, axis=0)[: shape[0]],
    "bursts": lambda rng, shape: rng.normal(size=shape) * np.repeat([1, 10], [2900, 100])[:, None],
    "ARCH": lambda rng, shape: garch(rng, shape, 0.9, 0),
}


@slow
@pytest.mark.parametrize("draw", HONEST)
def test_heavy_tails_are_no_fill_values(draw, rng):
    model = AMUSEDimension(n_components=1)
    told = (warnings_of(model.fit, HONEST[draw](rng, (3000, 6))) for _ in range(700))
    assert_rate(("fill values" in text for text in told), at_most=0.01)
