"""The linear Kalman filter that the default suit filter is built on."""

import numpy as np
from scipy.linalg import lapack

from simlab.support.arrays import Array


class DenseKalman:
    """A linear Kalman filter in which only the leading states have a full transition matrix.

    Each of the other states is only multiplied by a decay factor, which makes the prediction cheap.

    Attributes:
        x: The mean of the state, shape (n,).
        P: The covariance of the state, shape (n, n).
        innovation_sums: The sums, over the updates, of the normalised innovation squared (NIS), of
            its dimension, and of ln det S, where S is the innovation covariance. Shape (3,).
    """

    def __init__(self, mean: Array, sigmas: Array) -> None:
        self.x = mean
        self.P = np.diag(sigmas**2)
        self.innovation_sums = np.zeros(3)

    def predict(self, F: Array, u: Array, decay: Array, process_variance: Array) -> None:
        """Propagate the state over one step: x[:m] ← F x + u, and x[m:] ← decay[m:] x[m:].

        Args:
            F: The transition matrix of the first m states, shape (m, n).
            u: The known input to those states, shape (m,).
            decay: The factor on each state, shape (n,). The first m entries have no effect.
            process_variance: The diagonal of the process noise covariance, shape (n,).
        """
        leading = slice(len(u))
        FP = F @ self.P
        leading_mean = F @ self.x + u
        self.x *= decay
        self.x[leading] = leading_mean
        # P becomes Φ P Φᵀ, where Φ has F as its first m rows and diag(decay) in the others. The
        # next lines overwrite the rows and the columns of the leading states.
        self.P *= np.outer(decay, decay)
        self.P[leading] = FP * decay
        self.P[:, leading] = self.P[leading].T
        FPFt = FP @ F.T
        self.P[leading, leading] = (FPFt + FPFt.T) / 2
        # In the flattened matrix, every (n + 1)th element is on the diagonal.
        self.P.flat[:: len(decay) + 1] += process_variance

    def project(self, H: Array) -> tuple[Array, Array]:
        """Return the mean and the covariance of H x."""
        return H @ self.x, H @ self.P @ H.T

    def update(self, H: Array, z: Array, noise: Array) -> None:
        """Apply the measurement z = H x + v, in which v has the covariance `noise`.

        With the Cholesky factorisation S = H P Hᵀ + noise = L Lᵀ and with W = L⁻¹ H P, the update is
        x ← x + Wᵀ L⁻¹ (z − H x) and P ← P − Wᵀ W.

        Raises:
            ArithmeticError: If S is not positive definite.
        """
        HP = H @ self.P
        L, failed = lapack.dpotrf(HP @ H.T + noise, lower=True, clean=True)
        if failed:
            raise ArithmeticError("the innovation covariance is not positive definite")
        # `dtrtri` inverts a triangular matrix.
        L_inverse = lapack.dtrtri(L, lower=True)[0]
        W = L_inverse @ HP
        whitened = L_inverse @ (z - H @ self.x)
        self.x += whitened @ W
        self.P -= W.T @ W
        # Since S = L Lᵀ, ln det S is twice the sum of the logarithms of L's diagonal.
        self.innovation_sums += (whitened @ whitened, len(H), 2 * np.log(L.diagonal()).sum())

    def reinitialize(self, index: int, H: Array, offset: float, variance: float) -> None:
        """Replace x[index] with H x + offset, plus independent noise of the given variance."""
        HP = H @ self.P
        self.x[index] = H @ self.x + offset
        self.P[index] = self.P[:, index] = HP
        self.P[index, index] = HP @ H + variance
