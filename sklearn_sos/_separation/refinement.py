"""Refining a separation by maximum likelihood.

Each signal is an autoregression with Student-t innovations. The noises are Gaussian, and white or
with one autoregression between them. The search alternates between fitting those models to an
excerpt of the rows, and quasi-Newton steps on the unmixing W (Pham and Garat), which L-BFGS
corrects as in Picard. A step replaces W by (I - E) W. The loss is minus the log-likelihood per row.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg.blas import daxpy
from sklearn.exceptions import ConvergenceWarning

from .._autoregression import (
    LONGEST_ORDER,
    choose_lags,
    correlogram,
    fit_student,
    lag_matrix,
    least_squares,
    student_loss,
    student_weights,
)
from .._linalg import inverse_root, squared_lengths, symmetrised
from .._messages import progress, warn
from .._moments.series import NO_BORDERS, Window, sum_over_windows
from .._parallel import one_blas_thread
from .._types import Bools, Floats, Ints
from .prefilter import fit_prefilter
from .rotation import Solver, find_rotation
from .sources import Separation, unit_columns
from .whitening import Whitened

_MOST_SEASONS = 4  # Of the user's longer lags. Each costs rows wherever there are gaps.
_ROWS_PER_PARAMETER = 3  # With fewer, a heavy-tailed model can fit most of the rows exactly.
_GLITCH = 3  # A factor between the lengths of rows, which Gaussian ones of 4 columns hardly reach.
_EXCERPT_CELLS, _EXCERPT_ROWS_PER_COLUMN = 2**19, 160  # Enough to make the models' errors minor.
_ABSENT = 1e11  # A factor of variance at which the other rows hold only rounding error.
_FLOOR = 1e-12  # Of its variance, each source is taken to be white noise. A sine has none.
_PRIOR_ROWS = 4  # The weight of a prior for uncorrelated sources, as in `anchored`.
_ALIKE = 36  # Sources are told apart if their models differ by this chi-square, 6 standard errors.
_STEPS_PER_ROUND, _MEMORY = 4, 7  # Steps between two fits of the models, and L-BFGS's usual memory.
_TOLERANCE = 0.01  # Stop when a step would change W by this share of its sampling variance.
_LAST_STEPS = 3  # Over all rows. From the excerpt's answer, each step covers most of the way.
_MOST_STEPS = 500  # Several times what 64 channels of EEG take.


@dataclass(frozen=True)
class _Rows:
    """Rows in the prefilter's basis, with time along the last axis."""

    values: Floats  # (r, overlap + n)
    usable: Bools  # (n,): the row and all its lags are complete, in one segment, and no glitch
    overlap: int

    @classmethod
    def of(cls, window: Window, lags: Ints, centre: Floats, typical: float) -> "_Rows":
        """A *glitch* is a jump in the length of the rows, to or from far above the ``typical``.

        Bursts that rise and fall smoothly, as a heartbeat does, stay in. If they were left out,
        nothing would keep them out of the other sources.
        """
        values, overlap = window.values - centre, window.overlap
        values[~window.present] = 0
        lengths = np.maximum(np.sqrt(squared_lengths(values)), typical)
        jumps = np.abs(np.diff(np.log(lengths), prepend=np.log(typical))) > np.log(_GLITCH)
        usable = window.place_in_segment[overlap:] >= lags[-1]
        sound = window.present & ~jumps
        for lag in lags.tolist():
            usable &= sound[overlap - lag : len(sound) - lag]
        return cls(np.ascontiguousarray(values.T), usable, overlap)


@dataclass(frozen=True)
class _Models:
    """For each source, the weights of `lag_matrix` in its standardised innovation."""

    lags: Ints  # (K,), from 0
    weights: Floats  # (r, K + 1), zero at the lags that a model does not use
    dof: Floats  # (k,), of the signals
    curvature: Floats  # (r, r): the mean squared score of i times the variance of j, filtered as i


def refine(
    data: Whitened, start: Separation, n_signals: int, solver: Solver, *, shared_noise: bool
) -> tuple[Separation, bool]:
    """The sources in the same order, with the first ``n_signals`` modelled as signals.

    The flag is true if glitches rule the rows. The order is then by strength on the other rows.
    """
    rank = data.whitening.rank
    if not n_signals or rank == 1:
        return start, False
    prefilter = fit_prefilter(data, coloured=False)
    n_wanted = max(_EXCERPT_CELLS // rank, _EXCERPT_ROWS_PER_COLUMN * rank)
    rows, borders = data.rows_in_memory(n_wanted)
    overlap = max(LONGEST_ORDER, int(data.series.lags[-1])) + 1
    values = np.vstack([np.full((overlap, rank), np.nan), rows @ prefilter.basis])
    window = Window.of(values, borders + overlap, overlap)
    lengths = np.sqrt(squared_lengths(values[window.present] - prefilter.centre))
    read = partial(_Rows.of, centre=prefilter.centre, typical=max(float(np.median(lengths)), 1e-3))
    unmixing = unit_columns(np.linalg.solve(prefilter.basis, start.directions)).T
    lags = _affordable_lags(partial(read, window), unmixing[:n_signals], data.series.lags)
    if lags is None:
        return start, False
    excerpt = read(window, lags)
    inflation = _inflation_by_glitches(excerpt)
    if inflation > _ABSENT:  # A source that is zero but in lone rows has no greatest likelihood.
        return start, False
    listed = np.intersect1d(lags, data.series.lags)
    has_glitches = not shared_noise and inflation > 2 and len(listed) > 0
    if has_glitches:  # SOBI may have lost a signal for them, which no step brings back.
        unmixing = _sobi_on_usable_rows(excerpt, listed)

    def over_all_rows(unmixing: Floats, models: _Models) -> Floats:
        return sum_over_windows(
            data.series,
            lambda window: _sums(read(window, lags), unmixing, models),
            mean=data.whitening.mean,
            matrix=data.whitening.whitener @ prefilter.basis,
            overlap=int(lags[-1]) + 1,
        )

    most = min(solver.max_iter, _MOST_STEPS)
    with one_blas_thread(), progress("Refinement", None, "step", solver.verbose) as advance:
        search = _Search(
            excerpt,
            lags,
            prefilter.basis,
            n_signals=n_signals,
            shared_noise=shared_noise,
            max_steps=most,
            advance=advance,
        )
        unmixing = search.alternate(unmixing)
        if n_wanted < data.moments.n_complete:
            unmixing = search.descend(unmixing, over_all_rows, _LAST_STEPS)[0]
    if search.n_steps >= most:
        warn(
            f"The refinement did not converge in {most} steps. The sources are usable, but may "
            "not be as clean as they could be. Raise max_iter if it is lower, or keep fewer.",
            ConvergenceWarning,
        )
    directions = unit_columns(prefilter.basis @ unmixing.T)
    if n_signals < rank:  # Any basis of the noise is as likely, so take an uncorrelated one.
        left, _, right = np.linalg.svd(directions[:, n_signals:], full_matrices=False)
        directions[:, n_signals:] = left @ right
    return replace(start, directions=directions), has_glitches


def _inflation_by_glitches(rows: _Rows) -> float:
    """The most that a direction's variance over all rows exceeds that over the usable ones."""
    whitener = inverse_root(np.cov(rows.values[:, rows.overlap :][:, rows.usable]))
    everything = np.cov(rows.values[:, rows.values.any(axis=0)])
    return float(np.linalg.eigvalsh(whitener @ everything @ whitener)[-1])


def _sobi_on_usable_rows(rows: _Rows, lags: Ints) -> Floats:
    times = rows.overlap + np.flatnonzero(rows.usable)
    centred = rows.values - rows.values[:, times].mean(axis=1, keepdims=True)
    products = np.array([centred[:, times] @ centred[:, times - lag].T for lag in (0, *lags)])
    whitener = inverse_root(products[0])
    rotation = find_rotation(symmetrised(whitener @ products[1:] @ whitener), Solver())
    return unit_columns(whitener @ rotation.vectors).T


def _affordable_lags(read: Callable[[Ints], _Rows], signals: Floats, wanted: Ints) -> Ints | None:
    """Lags from 0 that leave half of the rows usable, and enough for the parameters."""
    n_complete = read(np.arange(1)).usable.sum()

    def is_affordable(lags: Ints) -> bool:
        n_usable, n_parameters = read(lags).usable.sum(), signals.shape[1] + len(lags)
        return bool(n_usable >= max(n_complete / 2, _ROWS_PER_PARAMETER * n_parameters))

    orders = (np.arange(order + 1) for order in range(LONGEST_ORDER, 0, -1))
    if (lags := next(filter(is_affordable, orders), None)) is None:
        return None
    if len(longer := wanted[wanted > lags[-1]]):
        # The seasons are the user's lags at which the short models leave the most behind.
        rows = read(lags)
        sources = signals @ rows.values
        products = _products(sources, lags, rows)
        products += _floors(1 + products[:, 0, 0], len(lags))
        weights = least_squares(products, np.ones(products.shape[:2], dtype=bool))
        errors = np.array(
            [_innovations(*pair, lags, rows) for pair in zip(sources, weights, strict=True)]
        )
        sums = correlogram(errors.T, NO_BORDERS, int(longer[-1]))[longer]
        for season in longer[np.argsort(-np.abs(sums).max(axis=1))[:_MOST_SEASONS]]:
            lags = more if is_affordable(more := np.union1d(lags, season)) else lags
    return lags


@dataclass
class _Search:
    """The alternation between models and steps."""

    excerpt: _Rows
    lags: Ints
    basis: Floats  # (r, r): it leads back to the whitened columns
    n_signals: int
    shared_noise: bool
    max_steps: int
    advance: Callable[[int], object]
    n_steps: int = 0

    def alternate(self, unmixing: Floats) -> Floats:
        """On the excerpt, until fresh models ask for no further step."""
        self._memory: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
        self._models = self._fit_models(unmixing, None, choose=True)
        for number in range(1, self.max_steps + 1):
            unmixing, gain = self.descend(unmixing, partial(_sums, self.excerpt), _STEPS_PER_ROUND)
            if (gain < 1 and number > 1) or self.n_steps >= self.max_steps:
                break
            # Lags and tails are chosen anew after rounds 1, 2, 4, ..., as the sources settle.
            self._models = self._fit_models(unmixing, self._models, choose=number.bit_count() == 1)
        return unmixing

    def descend(
        self, unmixing: Floats, sums: Callable[[Floats, _Models], Floats], most: int
    ) -> tuple[Floats, float]:
        """Step under fixed models. Also return the fall of the loss, in units of the tolerance."""
        loss, gradient, n_rows = self._evaluate(unmixing, sums(unmixing, self._models))
        # At the truth, chance raises the loss by half the number of parameters over the rows.
        n_parameters = self.n_signals * (2 * len(unmixing) - self.n_signals - 1)
        before, enough = loss, _TOLERANCE * n_parameters / (2 * n_rows)
        for _ in range(min(most, self.max_steps - self.n_steps)):
            step = self._direction(gradient, unmixing, n_rows)
            gains = step * gradient / 2  # Those on the diagonal only rescale the sources.
            if gains.sum() - gains.trace() < enough / _STEPS_PER_ROUND:
                break
            for _ in range(10):  # A thousandth of a step is none.
                trial = unmixing - step @ unmixing
                new_loss, new_gradient, _ = self._evaluate(trial, sums(trial, self._models))
                if new_loss < loss:
                    break
                step = step / 2
            else:
                self._memory.clear()
                break
            if np.vdot(step, gradient - new_gradient) > 0:
                self._memory.append((step, gradient - new_gradient))
            unmixing, loss, gradient = trial, new_loss, new_gradient
            self.n_steps += 1
            self.advance(1)
        return unmixing, (before - loss) / enough

    def _evaluate(self, unmixing: Floats, sums: Floats) -> tuple[float, Floats, int]:
        """The loss, the matrix G by which it falls along E, and the number of rows behind both."""
        loss, n_rows = sums[-1, :2]
        directions, prior = unmixing @ self.basis.T, _PRIOR_ROWS / n_rows
        variances = squared_lengths(directions)  # Of the sources, over all rows.
        loss = loss / n_rows + prior * np.log(variances).sum() / 2
        loss -= (1 + prior) * np.linalg.slogdet(unmixing)[1]
        floors = _FLOOR * squared_lengths(self._models.weights[:, :-1])
        loss += floors @ variances / 2
        gradient = sums[:-1] / n_rows
        gradient += (prior / variances + floors)[:, None] * (directions @ directions.T)
        return loss, gradient - (1 + prior) * np.eye(len(unmixing)), int(n_rows)

    def _direction(self, gradient: Floats, unmixing: Floats, n_rows: int) -> Floats:
        """L-BFGS, around the solution of [[Hij, 1], [1, Hji]] (Eij, Eji) = (Gij, Gji)."""
        variances = squared_lengths(unmixing @ self.basis.T)
        curvature = self._models.curvature + _PRIOR_ROWS / n_rows * variances / variances[:, None]
        amounts = []
        for step, change in reversed(self._memory):
            amounts.append(np.vdot(step, gradient) / np.vdot(step, change))
            gradient = gradient - amounts[-1] * change
        # Two sources that are alike cannot be told apart, and their equations are singular.
        least = np.full(curvature.shape, 1 + _ALIKE / self.excerpt.usable.sum())
        least[self.n_signals :, self.n_signals :] = 1.5  # Noises need only be uncorrelated.
        bend = curvature * np.sqrt(np.maximum(least / (curvature * curvature.T), 1))
        result = (bend.T * gradient - gradient.T) / (bend * bend.T - 1)
        for (step, change), amount in zip(self._memory, reversed(amounts), strict=True):
            result += (amount - np.vdot(change, result) / np.vdot(step, change)) * step
        return result

    def _fit_models(self, unmixing: Floats, old: _Models | None, *, choose: bool) -> _Models:
        """One round of reweighted least squares. With ``choose``, lags and tails are new too."""
        rows, lags, count = self.excerpt, self.lags, self.n_signals
        sources, n_rows = unmixing @ rows.values, int(rows.usable.sum())
        order = int(np.count_nonzero(lags == np.arange(len(lags)))) - 1
        floors = _floors(squared_lengths(unmixing @ self.basis.T), len(lags))
        plain = _products(sources, lags, rows) + floors
        if old is None:
            weights, dof = least_squares(plain, choose_lags(plain, order, n_rows)), np.zeros(count)
        else:
            weights, dof = old.weights.copy(), old.dof.copy()
        weighted, information = plain[:count].copy(), np.ones(len(sources))
        for number, source in enumerate(sources[:count]):
            matrix = lag_matrix(source, lags, rows.overlap)
            errors = weights[number] @ matrix
            if choose:
                dof[number], scale = fit_student(errors[rows.usable])
                errors /= scale
            shares = student_weights(errors**2, dof[number]) * rows.usable
            weighted[number] = (matrix * shares) @ matrix.T / shares.sum() + floors[number]
            fisher = (dof[number] + 1) / (dof[number] + 3)
            information[number] = max(np.sum((shares * errors) ** 2) / n_rows, fisher)
        used = choose_lags(weighted, order, n_rows) if choose else weights[:count] != 0
        used[:, -1] = True
        weights[:count] = least_squares(weighted, used)
        if count < len(sources):
            weights[count:] = self._noise_weights(plain[count:], weights[count:], order, n_rows)
        # Source j enters source i's innovations through i's filter.
        filters = weights[:, :-1]
        variances = np.einsum("jkl,il->ijk", plain[:, :-1, :-1], filters, optimize=True)
        curvature = information[:, None] * np.einsum("ijk,ik->ij", variances, filters)
        return _Models(lags, weights, dof, curvature)

    def _noise_weights(self, products: Floats, old: Floats, order: int, n_rows: int) -> Floats:
        """One filter for all noises, each with its own mean and scale."""
        means = products[:, :-1, -1]
        covariances = products[:, :-1, :-1] - means[:, :, None] * means[:, None]
        common = np.eye(len(self.lags))[0]
        if self.shared_noise:
            pooled = np.eye(len(self.lags) + 1)[None]
            pooled[0, :-1, :-1] = np.average(covariances, axis=0, weights=old[:, 0] ** 2)
            common = least_squares(pooled, choose_lags(pooled, order, n_rows * len(old)))[0, :-1]
        filters = common / np.sqrt(covariances @ common @ common)[:, None]
        return np.column_stack([filters, -np.sum(filters * means, axis=1)])


def _floors(variances: Floats, n_lags: int) -> Floats:
    """What that white noise adds to the products of sources with these variances."""
    return _FLOOR * variances[:, None, None] * np.diag(np.append(np.ones(n_lags), 0))


def _products(sources: Floats, lags: Ints, rows: _Rows) -> Floats:
    """Each source's mean products of `lag_matrix` over the usable rows: (m, K + 1, K + 1)."""
    products, unusable = [], np.flatnonzero(~rows.usable)
    for source in sources:
        matrix = lag_matrix(source, lags, rows.overlap)
        matrix[:, unusable] = 0
        products.append(matrix @ matrix.T)
    return np.array(products) / rows.usable.sum()


def _taps(weights: Floats, lags: Ints) -> list[tuple[int, float]]:
    return [pair for pair in zip(lags.tolist(), weights.tolist(), strict=False) if pair[1]]


def _innovations(source: Floats, weights: Floats, lags: Ints, rows: _Rows) -> Floats:
    """Of one source (overlap + n,), with zeros at the rows that are not usable: (n,)."""
    errors = np.full(len(rows.usable), weights[-1])
    for lag, weight in _taps(weights, lags):
        daxpy(source, errors, n=len(errors), a=weight, offx=rows.overlap - lag)
    errors *= rows.usable
    return errors


def _sums(rows: _Rows, unmixing: Floats, models: _Models) -> Floats:
    """What the likelihood needs of some rows, as one array (r + 1, r) that can be added up.

    Entry (i, j) is the sum of source i's score times source j under i's filter. The last row
    starts with the sum of the losses, and the number of rows.
    """
    sources = unmixing @ rows.values
    pulls, loss = np.zeros_like(sources), 0.0
    for number, weights in enumerate(models.weights):
        scores = _innovations(sources[number], weights, models.lags, rows)
        if number < len(models.dof):
            squares = scores * scores
            loss += student_loss(squares, models.dof[number])
            scores *= student_weights(squares, models.dof[number])
        else:
            loss += float(scores @ scores) / 2
        # Filtering the scores backwards serves every j at once.
        for lag, weight in _taps(weights, models.lags):
            daxpy(scores, pulls[number], n=len(scores), a=weight, offy=rows.overlap - lag)
    totals = np.zeros(len(sources))
    totals[:2] = loss, rows.usable.sum()
    return np.vstack([pulls @ sources.T, totals])
