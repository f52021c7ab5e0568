"""Canonical correlation analysis (Hotelling 1936), differentiable through to its inputs.

It is solved in float64. At repeated correlations and deficient rank, gradients are exact for a
loss that does not depend on the choice among equivalent components. Columns that depend on each
other share their weight, where MATLAB's canoncorr zeroes some.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.special import chdtrc, fdtrc
from torch import Tensor
from torch.nn.functional import pad

from stacnn.layers.fitted import Fitted
from stacnn.layers.linalg import shrink
from stacnn.layers.stable import svd, whiten
from stacnn.utils.errors import StacnnError, check_range


class Significance(NamedTuple):
    """Entry k tests that the correlations from the k-th on, counting from 0, are all zero."""

    wilks: np.ndarray
    df1: np.ndarray
    df2: np.ndarray
    F: np.ndarray
    p_F: np.ndarray
    chi2: np.ndarray
    p_chi2: np.ndarray


class Canonical(NamedTuple):
    A: Tensor  # (x columns, components)
    B: Tensor  # (y columns, components)
    correlations: Tensor  # (components,), largest first
    ranks: tuple[int, int]


class Variates(NamedTuple):
    U: Tensor  # (rows, components)
    V: Tensor  # (rows, components)
    correlations: Tensor  # (components,), in the data that the projections came from


def canonical(xx: Tensor, xy: Tensor, yy: Tensor) -> Canonical:
    """Solve CCA from float64 covariances, for as many components as the smaller rank.

    The variates have unit variance, and the largest weight in each column of A is positive.
    """
    whiten_x, whiten_y = whiten(xx), whiten(yy)
    left, correlations, right = svd(whiten_x.T @ xy @ whiten_y)
    A, B = whiten_x @ left, whiten_y @ right
    signs = A.gather(0, A.abs().argmax(0, keepdim=True)).sign()
    ranks = (whiten_x.shape[1], whiten_y.shape[1])
    return Canonical(A * signs, B * signs, correlations.clamp_max(1), ranks)


def significance(correlations: Tensor, ranks: tuple[int, int], n_rows: float) -> Significance:
    """Return Rao's F test and Bartlett's chi-squared test with Lawley's correction.

    Both assume independent rows. Where there are too few rows to test, p is NaN.
    """
    squared = correlations.detach().cpu().double().numpy() ** 2
    k = np.arange(len(squared))
    a, b, c = ranks[0] - k, ranks[1] - k, n_rows - (sum(ranks) + 3) / 2
    df1 = a * b
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        log_wilks = np.log1p(-squared)[::-1].cumsum()[::-1]
        lawley = np.r_[0, (1 / squared).cumsum()][:-1]
        chi2 = np.where(log_wilks < 0, -(c - k + lawley) * log_wilks, 0)
        s = np.where(df1 > 2, np.sqrt((df1**2 - 4) / (a**2 + b**2 - 5)), 1)
        df2 = c * s - df1 / 2 + 1
        F = np.expm1(-log_wilks / s) * df2 / df1
    p_F, p_chi2 = (np.where(df2 > 0, p, np.nan) for p in (fdtrc(df1, df2, F), chdtrc(df1, chi2)))
    return Significance(np.exp(log_wilks), df1, df2, F, p_F, chi2, p_chi2)


class CCA(Fitted):
    """Differentiable canonical correlation analysis (Hotelling 1936).

    Maps X (rows, p) and Y (rows, q) to canonical variates U, V and their correlations.

    Like batch normalisation, it works from the batch in training mode, with gradients flowing
    through the solution, and from the stored projections `A` and `B` in evaluation mode. These
    are those of the last training batch or `fit`. As in MATLAB's canoncorr, U = (X - mean) A and
    V = (Y - mean) B have identity covariance with divisor rows - 1.

    Parameters
    ----------
    n_components : int, optional
        The width of the output, with zeros beyond the smaller rank. By default that rank.
    shrinkage : float
        From 0 to 1, moves both covariances towards their diagonals. Scaling and correlations then
        refer to the shrunk covariances.
    """

    A: Tensor
    B: Tensor
    x_mean: Tensor
    y_mean: Tensor
    correlations: Tensor
    spectrum: Tensor  # every correlation, which the tests need
    sizes: Tensor  # the rank of X, the rank of Y, the number of rows

    def __init__(self, n_components: int | None = None, shrinkage: float = 0.0) -> None:
        super().__init__()
        if n_components is not None:
            check_range("n_components", n_components, 1, integer=True)
        check_range("shrinkage", shrinkage, 0, 1)
        self.n_components = n_components
        self.shrinkage = shrinkage
        for name in ("A", "B", "x_mean", "y_mean", "correlations", "spectrum"):
            self.register_buffer(name, torch.zeros(0))
        self.register_buffer("sizes", torch.zeros(3, dtype=torch.long))

    @torch.no_grad()
    def fit(self, X: Tensor, Y: Tensor) -> "CCA":
        """Store the projections of `X` (rows, p) and `Y` (rows, q)."""
        self._solve_rows(X, Y)
        return self

    def forward(self, X: Tensor, Y: Tensor) -> Variates:
        if not self.training:
            U = self.transform(X)
            return Variates(U, (Y - self.y_mean.to(Y)) @ self.B.to(Y), self.correlations.to(X))
        A, B, correlations, _ = self._solve_rows(X, Y)
        U, V = _centre(X) @ A, _centre(Y) @ B
        return Variates(U.to(X.dtype), V.to(Y.dtype), correlations.to(X.dtype))

    def transform(self, X: Tensor) -> Tensor:
        """Project X (..., p) with the stored weights; no Y is needed."""
        self._require_fit()
        return (X - self.x_mean.to(X)) @ self.A.to(X)

    def significance(self) -> Significance:
        """Test the stored correlations, as canoncorr does. Only valid without shrinkage."""
        self._require_fit()
        if self.shrinkage:
            raise StacnnError("The tests of CCA do not hold with shrinkage; set shrinkage to 0.")
        rank_x, rank_y, n_rows = self.sizes.tolist()
        return significance(self.spectrum, (rank_x, rank_y), n_rows)

    def solve(
        self, xx: Tensor, xy: Tensor, yy: Tensor, x_mean: Tensor, y_mean: Tensor, n_rows: int
    ) -> Canonical:
        """Fit from moments in place of rows, and return the differentiable solution.

        `xx`, `xy` and `yy` are the float64 covariances of `n_rows` rows about `x_mean` and
        `y_mean`.
        """
        if not (xx.isfinite().all() and yy.isfinite().all()):
            raise StacnnError(
                "CCA was given values that are not finite. If a network made them, its training "
                "diverged: lower training.lr."
            )
        # In units of their own spread, columns in volts and in teslas count alike for the rank.
        x_unit, y_unit = _inverse_spread(xx), _inverse_spread(yy)
        A, B, spectrum, ranks = canonical(
            shrink(x_unit * xx * x_unit.T, self.shrinkage),
            x_unit * xy * y_unit.T,
            shrink(y_unit * yy * y_unit.T, self.shrinkage),
        )
        change = (0, 0 if self.n_components is None else self.n_components - len(spectrum))
        A, B, correlations = pad(x_unit * A, change), pad(y_unit * B, change), pad(spectrum, change)
        learned = {"A": A, "B": B, "x_mean": x_mean, "y_mean": y_mean}
        for name, value in (learned | {"correlations": correlations, "spectrum": spectrum}).items():
            setattr(self, name, value.detach().to(self.A).contiguous())
        self.sizes = self.sizes.new_tensor([*ranks, n_rows])
        return Canonical(A, B, correlations, ranks)

    def _solve_rows(self, X: Tensor, Y: Tensor) -> Canonical:
        if X.ndim != 2 or Y.ndim != 2 or len(X) != len(Y) or len(X) < 2:
            raise StacnnError(
                "CCA takes two matrices with the same number of rows, at least 2; got shapes "
                f"{tuple(X.shape)} and {tuple(Y.shape)}."
            )
        x, y, divisor = _centre(X), _centre(Y), len(X) - 1
        xx, xy, yy = x.T @ x / divisor, x.T @ y / divisor, y.T @ y / divisor
        return self.solve(xx, xy, yy, X.mean(0), Y.mean(0), len(X))

    def _require_fit(self) -> None:
        if not self.x_mean.numel():
            raise StacnnError("This CCA layer has no projections yet. Call fit(X, Y) first.")


def _centre(rows: Tensor) -> Tensor:
    # Taking off the first row makes a constant column exactly zero; taking off its mean may not.
    shifted = rows.double() - rows[0].double()
    return shifted - shifted.mean(0)


def _inverse_spread(covariance: Tensor) -> Tensor:
    variances = covariance.diagonal()[:, None]
    return torch.where(variances > 0, variances, torch.inf).rsqrt()
