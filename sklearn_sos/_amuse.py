"""AMUSE: separation by one eigendecomposition at one lag."""

from collections.abc import Sequence

from ._core.criterion import Criterion
from ._core.separation.rotation import Solver
from ._estimator.base import BaseDimension
from ._utils.parameters import DEFAULT_RANK_TOL, is_integer
from ._utils.types import Seed


class AMUSEDimension(BaseDimension):
    """Unmix a multivariate time series with AMUSE, and keep the sources that are not white noise.

    AMUSE is the algorithm for multiple unknown signals extraction, of Tong, Soon, Huang and Liu
    (1990). It is `SOBIDimension` with a single lag, where one eigendecomposition gives the exact
    answer. It sees only signals that are autocorrelated at that lag, and separates only those
    whose autocorrelations there differ. The methods and fitted attributes are the same.

    Parameters
    ----------
    lag : int, default=1
        The lag, in rows.
    n_components : "auto", int or float, default="auto"
        How many sources to keep: as many as the criterion finds, a number, or a share.
    noise : {"white", "shared"}, default="white"
        Whether the noises are white, or share one unknown autocorrelation function.
    criterion : str, SignFlip, Bootstrap or Ladle, default="robust"
        The rule that counts the signals; see `SOBIDimension`.
    strategy : {"forward", "backward", "divide_and_conquer"}, default="forward"
        The order in which the dimensions are tested.
    alpha : float, default=0.05
        The level of each test.
    min_components : int, default=0
        The fewest sources to keep under ``n_components="auto"``.
    refine : bool, default=False
        Estimate the unmixing again by maximum likelihood, which uses each source's whole spectrum.
    nan_policy : {"raise", "omit", "impute"}, default="raise"
        With "omit", a row that has a NaN is a gap in time. With "impute", a NaN is estimated from
        the rest of its row, in ``fit`` and in ``transform``, and only a row with no value is a gap.
    max_rank : int, "auto", "factors" or None, default=None
        Use at most this many principal axes of the standardised columns; see `SOBIDimension`.
    rank_tol : float, default=1e-10
        Directions of the standardised columns with less variance than this are dropped.
    n_jobs : int, default=None
        The number of joblib workers for resamples. It changes no result.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the resamples.
    verbose : bool, default=False
        Show the progress of long steps.
    warm_start : bool, default=False
        Let a later fit keep the last fit's sources in their places; see `SOBIDimension`.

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
        criterion: str | Criterion = "robust",
        strategy: str = "forward",
        alpha: float = 0.05,
        min_components: int = 0,
        refine: bool = False,
        nan_policy: str = "raise",
        max_rank: int | str | None = None,
        rank_tol: float = DEFAULT_RANK_TOL,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
        warm_start: bool = False,
    ) -> None:
        self.lag = lag
        self.n_components = n_components
        self.noise = noise
        self.criterion = criterion
        self.strategy = strategy
        self.alpha = alpha
        self.min_components = min_components
        self.refine = refine
        self.nan_policy = nan_policy
        self.max_rank = max_rank
        self.rank_tol = rank_tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start

    def _lags_and_solver(self) -> tuple[Sequence[int], Solver]:
        if not is_integer(self.lag) or self.lag < 1:
            raise ValueError(
                f"lag must be one positive integer, counted in rows; got {self.lag!r}. For "
                "several lags, use SOBIDimension."
            )
        return [int(self.lag)], Solver()
