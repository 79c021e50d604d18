"""The base class of SOBIDimension and AMUSEDimension, which differ only in parameters."""

from typing import Any

from .._criteria.table import CRITERIA
from .._parameters import check_no_weights
from .._types import Floats, Ints
from .fitting import Fitted, Fitter
from .score import mean_log_likelihood
from .streaming import StreamingEstimator
from .unmixer import Unmixer


class BaseDimension(Unmixer, StreamingEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """An unmixer by autocorrelations, which can also score and stream."""

    __metadata_request__score = {"segments": True}  # noqa: RUF012

    previous_index_ = Fitted[Ints]()
    autocorrelations_ = Fitted[Floats]()
    autocorrelation_ratio_ = Fitted[Floats]()

    def score(
        self, X: Any, y: Any = None, *, segments: Any = None, sample_weight: None = None
    ) -> float:
        """Compute the mean Gaussian log-likelihood per row of held-out data.

        Kept sources are modelled as autoregressions, chosen and penalised by BIC, and discarded
        ones as white noise, or with ``noise="shared"`` by one common autoregression. Scores on
        the same rows are comparable across lag sets and other parameters: directions that
        ``max_rank`` or ``rank_tol`` has cut off are scored as white noise of one variance.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Consecutive rows that the fit has not seen. With ``nan_policy="impute"``, they are
            scored with their NaN filled, so only fits with that policy are comparable.
        y : None
            Ignored.
        segments : array-like of shape (n_samples,), default=None
            One label per row. No lagged pair crosses a change of label.
        sample_weight : None
            Only there because a Pipeline passes it on. Weights are refused.

        Returns
        -------
        score : float
            Higher is better.
        """
        check_no_weights(sample_weight, "each is predicted from those before it")
        fit = self._snapshot()
        solution = fit._solution()
        return mean_log_likelihood(*fit._read_series(X, segments), fit._finite_check(), solution)

    def set_params(self: Fitter, **params: Any) -> Fitter:
        """Set parameters, nested ones such as ``criterion__block_length`` included."""
        nested = [name for name in params if name.startswith("criterion__")]
        criterion = params.get("criterion", self.criterion)
        if nested and isinstance(criterion, str):
            raise ValueError(
                f"Cannot set {nested[0]}: criterion={criterion!r} is only a name. Use "
                "criterion=SignFlip(), criterion=Bootstrap() or criterion=Ladle(), which have "
                "parameters."
            )
        return super().set_params(**params)


for _criterion in CRITERIA.values():
    for _result in _criterion._results:
        setattr(BaseDimension, _result.attribute, Fitted(_result.attribute))
