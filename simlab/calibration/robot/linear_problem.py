"""The linearised least-squares problem of a calibration, its uncertainty and its cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Self

import numpy as np
from scipy.sparse import block_diag

from simlab.support.arrays import Array

ALWAYS_FITTED = -1  # This is the fold of a row that cannot be left out.
_MAD_TO_SIGMA = 1.4826
_OUTLIER_SIGMAS = 2.5  # A row's σ is raised so that its residual is at most this many σ.
_REWEIGHTING_PASSES = 5
# A parameter is fitted only if it is this many times as large as the error that the model's
# simplifications cause in it. It must also lower the cross-validated χ² by the square of this number.
_MIN_SIGNIFICANCE = 3.0
_MAX_PRIOR_FRACTION = 0.5  # That error must also be below this fraction of the prior σ.


@dataclass(frozen=True)
class LinearProblem:
    """The residuals r + J x, for parameters x that are zero at their nominal values.

    Attributes:
        r: The residuals of the nominal model, shape (rows,).
        J: Their Jacobian, shape (rows, parameters).
        systematic: The σ of errors that many rows share, shape (rows, errors).
        window_errors: The σ of errors that only the rows of one window share, shape (rows, errors).
        windows: The window of each row.
        kinds: The kind of each row. Rows of one kind have the same noise.
        folds: The part of the data to which each row belongs, in cross-validation.
        prior_sigmas: The size that each parameter is expected to have.
    """

    r: Array
    J: Array
    systematic: Array
    window_errors: Array
    windows: Array
    kinds: Array
    folds: Array
    prior_sigmas: Array

    def whitened(self) -> Self:
        """Transform the rows so that their noise is independent and has a σ of one.

        The noise is estimated from the residuals of a fit of all parameters. An outlier, such as a
        window in which a foot slips, gets a larger σ.
        """
        floor = np.linalg.norm(self.systematic, axis=1)
        residuals = self.r
        for index in range(_REWEIGHTING_PASSES):
            scatter = np.empty(len(residuals))
            for kind in np.unique(self.kinds):
                rows = self.kinds == kind
                deviations = abs(residuals[rows] - np.median(residuals[rows]))
                scatter[rows] = _MAD_TO_SIGMA * np.median(deviations)
            sigmas = np.hypot(scatter, floor)
            if index:  # Before the first fit, a large residual is not yet an outlier.
                sigmas = np.maximum(sigmas, abs(residuals) / _OUTLIER_SIGMAS)
            W = self._whitening_matrix(sigmas)
            problem = replace(self, r=W @ self.r, J=W @ self.J, systematic=W @ self.systematic)
            x = problem.solve(range(len(self.prior_sigmas)))
            # These are the residuals that remain when each window's own errors are removed too.
            residuals = sigmas**2 * (W.T @ (problem.r + problem.J @ x))
        return problem

    def _whitening_matrix(self, sigmas: Array) -> Any:
        """Return the sparse W for which WᵀW is the inverse of the covariance of the rows' noise."""
        groups = [np.flatnonzero(self.windows == window) for window in np.unique(self.windows)]
        blocks = []
        for rows in groups:
            shared = self.window_errors[rows]
            covariance = np.diag(sigmas[rows] ** 2) + shared @ shared.T
            blocks.append(np.linalg.inv(np.linalg.cholesky(covariance)))
        order = np.argsort(np.concatenate(groups))
        return block_diag(blocks, format="csr")[order][:, order]

    def solve(self, free: Sequence[int], rows: Array | slice = slice(None)) -> Array:
        """Return the best parameters for some rows, if only those in `free` may differ from zero."""
        x = np.zeros(len(self.prior_sigmas))
        x[list(free)] = -self._gain(free, rows) @ self.r[rows]
        return x

    def _gain(self, free: Sequence[int], rows: Array | slice = slice(None)) -> Array:
        """Return (JᵀJ + P⁻¹)⁻¹ Jᵀ, where P is the covariance of a prior that keeps it regular."""
        J = self.J[rows][:, list(free)]
        weak_prior = np.diag((10 * self.prior_sigmas[list(free)]) ** -2.0)
        return np.linalg.solve(J.T @ J + weak_prior, J.T)

    def sigmas(self, free: Sequence[int]) -> Array:
        """Return the σ of the free parameters, if all others are known to be nominal.

        The random part is the larger of two estimates. One takes the rows to be independent, and the
        other is the jackknife over the folds, which also shows differences between logs.
        """
        gain = self._gain(free)
        variances = np.sum(gain**2, axis=1)
        if len(fits := self._fits_without_each_fold(free)) > 1:
            jackknife = (len(fits) - 1) * np.var(list(fits.values()), axis=0)[list(free)]
            variances = np.maximum(variances, jackknife)
        return np.asarray(np.hypot(np.sqrt(variances), self._systematic_sigmas(free)))

    def _systematic_sigmas(self, free: Sequence[int]) -> Array:
        return np.asarray(np.linalg.norm(self._gain(free) @ self.systematic, axis=1))

    def covariance(self) -> Array:
        """Return the covariance of all parameters, if each may be as large as its prior says.

        The systematic errors are treated as further unknowns with a σ of one.
        """
        J = np.hstack([self.J, self.systematic])
        priors = np.append(self.prior_sigmas, np.ones(self.systematic.shape[1]))
        count = len(self.prior_sigmas)
        return np.linalg.inv(J.T @ J + np.diag(priors**-2.0))[:count, :count]

    def _fits_without_each_fold(self, free: Sequence[int]) -> dict[int, Array]:
        folds = np.setdiff1d(self.folds, [ALWAYS_FITTED])
        return {fold: self.solve(free, self.folds != fold) for fold in folds}

    def cross_validated_cost(self, free: Sequence[int]) -> float:
        """Return the χ² of all rows, each under the parameters that were fitted without its fold."""
        residuals = self.r + self.J @ self.solve(free)
        for fold, x in self._fits_without_each_fold(free).items():
            rows = self.folds == fold
            residuals[rows] = self.r[rows] + self.J[rows] @ x
        return float(residuals @ residuals)

    def select_parameters(self) -> list[int]:
        """Return the parameters to fit: those that help on data left out, and are significant."""
        candidates = list(range(len(self.prior_sigmas)))
        while selected := self._select_stepwise(candidates):
            sigmas = self._systematic_sigmas(selected)
            significance = abs(self.solve(selected)[selected]) / sigmas
            # With much data, a parameter that has little effect could grow to explain a model error.
            significance[sigmas > _MAX_PRIOR_FRACTION * self.prior_sigmas[selected]] = 0
            if significance.min() >= _MIN_SIGNIFICANCE:
                break
            candidates.remove(selected[np.argmin(significance)])
        return selected

    def _select_stepwise(self, candidates: list[int]) -> list[int]:
        """Start with no parameter, and add, remove or exchange one while that lowers the cost.

        If none of these steps helps, two parameters are exchanged at once. Errors in both legs can
        otherwise be left with the wrong joints.
        """

        def cost(free: Sequence[int]) -> float:
            # The prior's χ² favours small errors over large ones that cancel each other.
            prior = np.sum((self.solve(free) / self.prior_sigmas) ** 2)
            return float(self.cross_validated_cost(free) + prior + _MIN_SIGNIFICANCE**2 * len(free))

        selected: list[int] = []
        while True:
            others = [index for index in candidates if index not in selected]
            smaller = [[index for index in selected if index != removed] for removed in selected]
            larger = [sorted([*kept, added]) for kept in (selected, *smaller) for added in others]
            # Among equal costs, `min` returns the first, so the search ends when nothing is better.
            best = min([selected, *smaller, *larger], key=cost)
            if best == selected and len(selected) >= 2:
                exchanged = [
                    sorted([*kept, *added])
                    for kept in combinations(selected, len(selected) - 2)
                    for added in combinations(others, 2)
                ]
                best = min([selected, *exchanged], key=cost)
            if best == selected:
                return selected
            selected = best
