"""SOBI: separation by joint diagonalization over several lags."""

from collections.abc import Collection, Sequence

from ._core.criterion import Criterion
from ._core.separation.joint_diagonalize import check_solver
from ._core.separation.rotation import DEFAULT_MAX_ITER, DEFAULT_TOL, Solver
from ._estimator.base import BaseDimension
from ._utils.parameters import DEFAULT_RANK_TOL, check_lags
from ._utils.types import Seed


class SOBIDimension(BaseDimension):
    """Unmix a multivariate time series with SOBI, and keep the sources that are not white noise.

    SOBI is second-order blind identification [2]_. The series is whitened, and then rotated to
    make its autocovariances at ``lags`` as nearly diagonal as possible. A sequence of tests [1]_
    decides how many of the sources are signals. The signals come first, and then the noises. Each
    group is ordered by strength, the sum of squared autocorrelations. A few wild rows, the
    *glitches*, are left out of the fit. Over the other rows, all sources have unit variance.

    Parameters
    ----------
    lags : int, collection of int or "auto", default=6
        An int k means lags 1 to k. A list, tuple, range or array means just those lags. "auto"
        means lags 1 to 6, the seasons of the signals, and any later lag at which a source that
        would be discarded is clearly autocorrelated; ``lags_`` shows them.
    n_components : "auto", int or float, default="auto"
        How many sources to keep: as many as the criterion finds, a given number, or the fewest
        that hold a given share in (0, 1) of the squared autocorrelation. Unlike PCA's, that is no
        share of the variance: a loud source that is less autocorrelated is discarded.
    noise : {"white", "shared"}, default="white"
        What the noise series are like. With "shared" they all have one unknown autocorrelation
        function, as after any filter, and signals are the sources that differ from it. A
        source's strength is then its squared difference from the noise.
    criterion : str, SignFlip, Bootstrap or Ladle, default="robust"
        What sets ``signal_dimension_``. "robust" is an asymptotic test on the largest eigenvalues
        of the autocorrelations, which holds under heavy tails and changing variance. "sign_flip"
        checks its borderline answers by resampling. "asymptotic" is the paper's chi-square test,
        and "bootstrap" and "ladle" are its resampling methods; these three leave glitches in. It
        runs whatever ``n_components`` is. Shared noise always gets the robust test.
    strategy : {"forward", "backward", "divide_and_conquer"}, default="forward"
        The order in which the dimensions are tested. The ladle ignores it.
    alpha : float, default=0.05
        The level of each test.
    min_components : int, default=0
        The fewest sources to keep under ``n_components="auto"``.
    refine : bool, default=False
        Once the signals are counted, estimate the unmixing again by maximum likelihood. The
        sources are then usually much cleaner, and no longer exactly uncorrelated. The count and
        the tests stay as they are. It needs three rows for each source, and 30 in all; ``summary``
        says whether it ran.
    nan_policy : {"raise", "omit", "impute"}, default="raise"
        With "omit", a row that has a NaN is a gap in time. With "impute", a NaN is estimated from
        the rest of its row, in ``fit`` and in ``transform``, and only a row with no value is a gap.
    max_rank : int, "auto", "factors" or None, default=None
        Use at most this many principal axes of the standardised columns. "auto" allows one for
        every ten complete rows. "factors" allows as many as the columns have common factors, which
        gives a few stable signals on a real table, and loses the quiet ones. With any of these, X
        may have more columns than rows.
    rank_tol : float, default=1e-10
        Directions of the standardised columns with less variance than this are dropped.
    tol : float, default=1e-3
        The solver's tolerance; see `joint_diagonalize`.
    max_iter : int, default=10000
        The most steps of the solver, and of the refinement, which takes 500 at most.
    n_jobs : int, default=None
        The number of joblib workers for resamples. It changes no result.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the criteria that resample. The default one draws nothing.
    verbose : bool, default=False
        Show the progress of resamples, a long pass, a large rotation, and the refinement.
    warm_start : bool, default=False
        Let a later fit on the same columns keep the last fit's sources in their places, with their
        signs, in place of the usual order and signs. Sources that the data hardly tell apart also
        stay as they were. A whole ``n_components`` keeps the same sources while they are signals,
        and a new one takes the place of one that has gone. Otherwise new signals come last.

    Attributes
    ----------
    n_components_ : int
        The number of sources kept.
    signal_dimension_ : int
        The criterion's answer, from 0 to ``rank_``.
    rank_ : int
        The number of sources: that of linearly independent columns, up to ``max_rank``.
    lags_ : ndarray of shape (n_lags,)
        The lags, in rising order.
    mean_ : ndarray of shape (n_features,)
        The mean of the rows used.
    components_ : ndarray of shape (n_components_, n_features)
        Maps centred rows to the kept sources.
    mixing_ : ndarray of shape (n_features, n_components_)
        Maps the kept sources back. Each source's largest loading on the standardised columns is
        positive.
    unmixing_ : ndarray of shape (rank_, n_features)
        Maps centred rows to all sources.
    autocorrelations_ : ndarray of shape (n_lags, rank_)
        Each source's autocorrelation at each lag.
    autocorrelation_ratio_ : ndarray of shape (rank_,)
        Each source's share of the squared autocorrelation.
    explained_variance_ratio_ : ndarray of shape (rank_,)
        Each source's share of the variance of the standardised columns. The shares add up to 1,
        unless ``max_rank`` cuts some off. Sources that are correlated, as they can be with
        ``refine`` or shared noise, divide what they have in common.
    statistics_, pvalues_ : ndarray of shape (rank_,)
        Entry q tests the hypothesis of only q signals, and so speaks of their number, not of source
        q. The robust test's statistic is its most significant eigenvalue, on the scale of Tracy and
        Widom's law. NaN where no test ran. Absent with the ladle.
    dof_ : ndarray of shape (rank_,)
        The degrees of freedom. Only with ``criterion="asymptotic"``.
    ladle_curve_ : ndarray of shape (max_dimension + 1,)
        Least at the estimate. Only with the ladle.
    previous_index_ : ndarray of shape (n_components_,)
        Each kept source's position in the last fit, or -1 for a new one. Only with ``warm_start``.
    n_iter_ : int
        The solver's steps.
    n_samples_seen_ : int
        The number of rows used, which leaves out gaps and glitches.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names, if X had names that are all strings.

    See Also
    --------
    AMUSEDimension : The same with a single lag.

    References
    ----------
    .. [1] J. Virta and K. Nordhausen, "Determining the signal dimension in second order source
       separation", Statistica Sinica 31, 135-156, 2021.
    .. [2] A. Belouchrani, K. Abed-Meraim, J.-F. Cardoso and E. Moulines, "A blind source separation
       technique using second-order statistics", IEEE Trans. Signal Processing 45, 434-444, 1997.

    Examples
    --------
    >>> from sklearn_sos import SOBIDimension
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, _, _ = make_mixture(2000, n_signals=3, n_noises=5, random_state=0)
    >>> sobi = SOBIDimension().fit(X)
    >>> sobi.n_components_
    3
    >>> sobi.transform(X).shape
    (2000, 3)
    """

    def __init__(
        self,
        lags: int | Collection[int] | str = 6,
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
        tol: float = DEFAULT_TOL,
        max_iter: int = DEFAULT_MAX_ITER,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
        warm_start: bool = False,
    ) -> None:
        self.lags = lags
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
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start

    def _lags_and_solver(self) -> tuple[Sequence[int] | None, Solver]:
        is_auto = isinstance(self.lags, str) and self.lags == "auto"
        lags = None if is_auto else check_lags(self.lags, also="'auto', ")
        return lags, check_solver(self.tol, self.max_iter)
