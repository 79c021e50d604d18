"""The weighted mean of the two forecasts, on standardised columns without gaps.

Errors on the training rows flatter the more flexible forecast. So both are fitted a second time, to
the early rows, and their errors on the later ones set the weights. Those errors also show by how
much the training errors are too small.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.linalg import LEAST_VARIANCE
from .._utils.messages import Advance
from .._utils.types import Bools, Floats
from .bands import Cases, band_ends, n_cases, sample_cases
from .correction import FEWEST_ERRORS
from .model import Model
from .profiles import Profiles, find_pools
from .seasons import Seasons

_SEEN_SHARE = 0.75  # Of the rows, for the second fit.
# Before any errors are seen: the weight of the profiles in a table with seasons and without, its
# deviation for a whole table, and that of a column's weight around the table's.
_SEASONAL_WEIGHT = 0.65
_PLAIN_WEIGHT = 0.15
_TABLE_DEVIATION = 0.2
_COLUMN_DEVIATION = 0.12
_MOST_INFLATION = 2.5


@dataclass(frozen=True)
class Blend:
    model: Model
    profiles: Profiles | None  # None if the rows are too few for a second fit.
    weights: Floats  # (bands, p): those of the profiles

    @classmethod
    def fit(
        cls,
        columns: Floats,
        observed: Bools,
        components: Floats,
        seasons: Seasons,
        horizon: int,
        advance: Advance,
    ) -> tuple["Blend", Floats]:
        """The blend, and for each band, the size of new errors over that of training errors."""
        n_rows, n_columns = columns.shape
        model = Model.fit(columns, observed, components, seasons.lags, horizon, advance)
        n_bands = len(band_ends(horizon))
        n_seen = int(_SEEN_SHARE * n_rows)
        reach = min(horizon, n_rows - n_seen, n_seen - model.n_needed - FEWEST_ERRORS + 1)
        advance(horizon - max(reach, 0))
        if reach < 1:
            return cls(model, None, np.zeros((n_bands, n_columns))), np.ones(n_bands)
        early_rows = columns[:n_seen], observed[:n_seen]
        early_model = Model.fit(
            *early_rows, components, seasons.lags, reach, advance, is_rough=True
        )
        pools = find_pools(columns, seasons.periods)
        early_profiles = Profiles.fit(*early_rows, seasons.periods, pools, reach)
        bands = sample_cases(early_profiles.ends, n_seen - 1, n_rows, n_cases(n_columns))
        prior = _SEASONAL_WEIGHT if seasons.is_found else _PLAIN_WEIGHT
        repetition = np.zeros(n_columns)
        for pool in pools:
            repetition[pool] = _unlagged_repetition(columns[:, pool], seasons)
        weights = []
        new_errors = []
        for cases, first, (second, trust) in zip(
            bands,
            early_model.forecasts(columns, bands),
            early_profiles.forecasts(columns, bands),
            strict=True,
        ):
            errors = (columns[cases.targets] - first) * observed[cases.targets]
            differences = (second - first) * trust * observed[cases.targets]
            best = np.empty(n_columns)
            for pool in pools:
                own_prior = max(prior, repetition[pool[0]])
                best[pool] = _best_weights(
                    errors[:, pool], differences[:, pool], cases.n_effective, own_prior
                )
            # Means of filled values are not to be trusted.
            weights.append(best * observed[cases.targets].mean(axis=0))
            new_errors.append(errors - weights[-1] * differences)
        # Bands that the later rows do not reach are taken to be like the last one that they do, as
        # long as they are near it. Beyond that, only a pattern that repeats earns any weight.
        is_near = band_ends(horizon)[:, None] <= 2 * reach
        places = np.minimum(np.arange(n_bands), len(bands) - 1)
        profiles = Profiles.fit(columns, observed, seasons.periods, pools, horizon)
        blend = cls(model, profiles, np.where(is_near, np.array(weights)[places], repetition))
        ratios = [
            _inflation(new, (columns[cases.targets] - own) * observed[cases.targets])
            for cases, new, own in zip(
                bands, new_errors, blend.forecasts(columns, bands), strict=True
            )
        ]
        return blend, np.array(ratios)[places]

    def forecasts(self, columns: Floats, bands: list[Cases]) -> Iterator[Floats]:
        """The forecasts (k, p) of each band's cases, as in `Autoregressions.forecasts`."""
        firsts = self.model.forecasts(columns, bands)
        if self.profiles is None:
            yield from firsts
            return
        seconds = self.profiles.forecasts(columns, bands)
        for cases, first, (second, trust) in zip(bands, firsts, seconds, strict=True):
            places = np.searchsorted(self.profiles.ends, cases.steps)
            yield first + self.weights[places] * trust * (second - first)


def _unlagged_repetition(columns: Floats, seasons: Seasons) -> float:
    """The correlation of the changes with those one cycle before, if no lag reaches that far.

    Then only the profiles know the season, and the early rows hold too little of it to show that.
    """
    if not len(seasons.periods) or seasons.lags[-1] >= seasons.periods[0]:
        return 0
    changes = np.diff(columns, axis=0)
    changes -= changes.mean(axis=0)
    later = changes[seasons.periods[0] :]
    earlier = changes[: len(later)]
    squares = np.sum(later**2 + earlier**2, axis=0) + LEAST_VARIANCE
    return max(float(np.mean(2 * np.sum(later * earlier, axis=0) / squares)), 0)


def _best_weights(errors: Floats, differences: Floats, n_effective: float, prior: float) -> Floats:
    """The slopes (p,) of the errors (k, p) on the differences, shrunk towards a common one."""
    squares = np.mean(differences**2, axis=0) + LEAST_VARIANCE
    slopes = np.mean(errors * differences, axis=0) / squares
    left = np.mean((errors - np.clip(slopes, 0, 1) * differences) ** 2, axis=0)
    variances = (left + LEAST_VARIANCE) / squares / n_effective  # Of the slopes.
    slopes = np.clip(slopes, -1, 2)
    # The columns' errors are correlated, so p of them count only as about the root of p.
    precisions = 1 / (variances + _COLUMN_DEVIATION**2) / np.sqrt(len(slopes))
    prior_precision = 1 / _TABLE_DEVIATION**2
    common = (precisions @ slopes + prior_precision * prior) / (precisions.sum() + prior_precision)
    shares = _COLUMN_DEVIATION**2 / (variances + _COLUMN_DEVIATION**2)
    return np.clip(common + shares * (slopes - common), 0, 1)


def _inflation(new: Floats, training: Floats) -> float:
    """From the errors (k, p) on the same cases of the early fit, and of the one to all rows."""
    new, training = (np.abs(errors).mean(axis=0) + 1e-9 for errors in (new, training))
    return float(np.clip(np.median(new / training), 1, _MOST_INFLATION))
