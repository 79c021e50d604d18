"""AMUSE: separation by one eigendecomposition at one lag."""

from ._criteria.base import Criterion
from ._estimator.base import BaseDimension
from ._estimator.settings import Settings, read_settings
from ._parameters import is_integer
from ._types import Seed


class AMUSEDimension(BaseDimension):
    """Unmix a multivariate time series with AMUSE, and keep the sources that are not white noise.

    This is `SOBIDimension` with a single lag, where one eigendecomposition gives the exact
    answer. It sees only signals that are autocorrelated at that lag, and separates only those
    whose autocorrelations there differ. The methods and fitted attributes are the same.

    Parameters
    ----------
    lag : int, default=1
        The lag, in rows.
    n_components, noise, criterion, strategy, alpha, min_components, nan_policy : object
        As in `SOBIDimension`.
    max_rank, rank_tol, n_jobs, random_state, verbose : object
        As in `SOBIDimension`.

    See Also
    --------
    SOBIDimension : Several lags at once. It describes the fitted attributes.

    Examples
    --------
    >>> from sklearn_sos import AMUSEDimension
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, _, _ = make_mixture(2000, n_signals=3, n_noises=5, random_state=0)
    >>> AMUSEDimension(lag=1).fit_transform(X).shape
    (2000, 3)
    """

    def __init__(
        self,
        lag: int = 1,
        *,
        n_components: str | int | float = "auto",
        noise: str = "white",
        criterion: str | Criterion = "asymptotic",
        strategy: str = "forward",
        alpha: float = 0.05,
        min_components: int = 0,
        nan_policy: str = "raise",
        max_rank: int | str | None = None,
        rank_tol: float = 1e-10,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.lag = lag
        self.n_components = n_components
        self.noise = noise
        self.criterion = criterion
        self.strategy = strategy
        self.alpha = alpha
        self.min_components = min_components
        self.nan_policy = nan_policy
        self.max_rank = max_rank
        self.rank_tol = rank_tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _read_settings(self) -> Settings:
        if not is_integer(self.lag) or self.lag < 1:
            raise ValueError(
                f"lag must be one positive integer, counted in rows; got {self.lag!r}. For "
                "several lags, use SOBIDimension."
            )
        return read_settings(self, [int(self.lag)])
