import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from sklearn_sos import AMUSEDimension, SOBIDimension
from sklearn_sos.datasets import make_mixture

plt.switch_backend("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """On inputs this small, further BLAS threads only spin. Tests of threads ask for theirs."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(params=[SOBIDimension, AMUSEDimension], ids=["sobi", "amuse"])
def Estimator(request):
    return request.param


@pytest.fixture
def X():
    """Three signals and three noises. Read-only, so any write by the library fails."""
    data = make_mixture(1500, n_signals=3, n_noises=3, random_state=0)[0]
    data.flags.writeable = False
    return data


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
