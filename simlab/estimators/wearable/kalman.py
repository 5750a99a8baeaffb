"""A linear Kalman filter whose first rows move, and whose others only decay."""

import numpy as np
from scipy.linalg import lapack

from simlab.support.arrays import Array


class DenseKalman:
    """`innovations` sums NIS, its dimension and ln det S over the updates."""

    def __init__(self, mean: Array, sigmas: Array) -> None:
        self.x, self.P, self.innovations = mean, np.diag(sigmas**2), np.zeros(3)

    def predict(self, transition: Array, shift: Array, kept: Array, variance: Array) -> None:
        moving, across = slice(len(shift)), transition @ self.P
        moved = transition @ self.x + shift
        self.x *= kept
        self.P *= np.outer(kept, kept)
        self.x[moving], self.P[moving] = moved, across * kept
        self.P[:, moving] = self.P[moving].T
        block = across @ transition.T
        self.P[moving, moving] = (block + block.T) / 2
        self.P.flat[:: len(kept) + 1] += variance

    def expected(self, H: Array) -> tuple[Array, Array]:
        """The mean and the covariance of H x."""
        return H @ self.x, H @ self.P @ H.T

    def update(self, H: Array, measured: Array, noise: Array) -> None:
        across = H @ self.P
        root, failed = lapack.dpotrf(across @ H.T + noise, lower=True, clean=True)
        if failed:
            raise ArithmeticError("the innovation's covariance is not positive definite")
        whiten = lapack.dtrtri(root, lower=True)[0]
        gain, innovation = whiten @ across, whiten @ (measured - H @ self.x)
        self.x += innovation @ gain
        self.P -= gain.T @ gain
        self.innovations += (innovation @ innovation, len(H), 2 * np.log(root.diagonal()).sum())

    def replace(self, row: int, H: Array, offset: float, variance: float) -> None:
        """Forget one row, which becomes H x + `offset` with some more `variance`."""
        across = H @ self.P
        self.x[row] = H @ self.x + offset
        self.P[row] = self.P[:, row] = across
        self.P[row, row] = across @ H + variance
