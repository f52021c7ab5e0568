"""Time ERPCCA's leave-one-out from covariance sums against refitting by QR.

    OMP_NUM_THREADS=1 python benchmarks/erpcca_loo.py

Uses 168 simulated N2pc trials and the settings of Reichert et al. (2020). Ends with a non-zero
status if the results differ or the gain is below 20 times.
"""

import argparse
import sys
from collections.abc import Callable
from time import process_time

import mne
import numpy as np
import torch
from scipy.linalg import qr, solve_triangular
from scipy.stats import chi2

from stacnn.models import FitData
from stacnn.models.erpcca import ERPCCA
from stacnn.simulation import simulate

CHANNELS = "CP1 CP2 P7 P3 Pz P4 P8 PO7 PO3 PO4 PO8 Oz O9 O10"
SFREQ, N_TIMES, P_VALUE = 50.0, 38, 0.1
LEAST_GAIN, TOLERANCE = 20, 1e-5


def n2pc_trials(n_trials: int) -> FitData:
    epochs, events, codes = [], [], []
    for run in simulate("n2pc", selections=n_trials, runs=7):
        assert run.codebook is not None
        raw = run.signal.set_eeg_reference(["M1", "M2"]).pick(CHANNELS.split())
        signal = 1e5 * raw.filter(1, 12.5, method="iir").resample(SFREQ).get_data()
        starts = (run.events["onset"] * SFREQ).round().astype(int)
        epochs += [signal[:, start : start + N_TIMES] for start in starts]
        events.append(run.events[["label", "onset", "selection"]].to_numpy(float))
        codes.append(run.codebook.matrix(run.events["code"]))
    y, onsets, groups = torch.from_numpy(np.vstack(events)).T
    X = torch.from_numpy(np.stack(epochs)).float()
    return FitData(X, y.long(), onsets, groups.long(), torch.from_numpy(np.vstack(codes)))


def stack(X: torch.Tensor, is_target: torch.Tensor) -> tuple[np.ndarray, np.ndarray]:
    """Join the epochs, and likewise the signed identity matrices."""
    signs = np.where(is_target.numpy(), 1.0, -1.0)[:, None]
    return X.mT.flatten(0, 1).double().numpy(), np.kron(signs, np.eye(N_TIMES))


def significant_weights(X: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """CCA of two matrices of full rank, by QR. Pivoting, as canoncorr does, would be slower."""
    (Qx, Rx), (Qy, Ry) = (qr(Z - Z.mean(0), mode="economic", check_finite=False) for Z in (X, Y))
    left, r, right = np.linalg.svd(Qx.T @ Qy, full_matrices=False)
    (n, p), q = X.shape, Y.shape[1]
    kept = 0
    for k in range(len(r)):
        factor = n - (p + q + 3) / 2 - k + (r[:k] ** -2).sum()
        if chi2.sf(-factor * np.log(1 - r[k:] ** 2).sum(), (p - k) * (q - k)) >= P_VALUE:
            break
        kept += 1
    kept = max(kept, 1)
    return solve_triangular(Rx, left[:, :kept]), solve_triangular(Ry, right[:kept].T)


def refit_by_qr(data: FitData) -> torch.Tensor:
    X, Y = stack(data.X, data.y == 1)
    scores = []
    for group in data.groups.unique():
        others = (data.groups != group).repeat_interleave(N_TIMES).numpy()
        A, B = significant_weights(X[others], Y[others])
        trial = data[data.groups == group]
        assert trial.codes is not None
        for lit in trial.codes.T:
            x, y = stack(trial.X, lit)
            scores.append(np.diag(np.corrcoef((x @ A).T, (y @ B).T), A.shape[1]).mean())
    return torch.tensor(scores).reshape(len(data.groups.unique()), -1)


def timed(work: Callable[[FitData], object], data: FitData) -> tuple[object, float]:
    start = process_time()
    return work(data), process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=168)
    mne.set_log_level("error")
    data = n2pc_trials(parser.parse_args().trials)
    model = ERPCCA(
        data.X.shape[1], N_TIMES, SFREQ, centre=False, n_components=None, p_value=P_VALUE
    )
    fast, fast_seconds = timed(model.leave_one_out, data)
    slow, slow_seconds = timed(refit_by_qr, data)
    _, fit_seconds = timed(model.fit, data)
    assert isinstance(fast, torch.Tensor)
    assert isinstance(slow, torch.Tensor)

    gain, difference = slow_seconds / fast_seconds, float((fast - slow).abs().max())
    same = int((fast.argmax(1) == slow.argmax(1)).sum())
    print(f"{len(fast)} simulated N2pc trials, epochs of shape {tuple(data.X.shape)}; CPU seconds")
    print(f"refitting by QR    {slow_seconds:8.3f}")
    print(f"covariance sums    {fast_seconds:8.3f}  ({gain:.0f} times as fast)")
    print(f"one fit            {fit_seconds:8.3f}")
    print(f"same decisions     {same} of {len(fast)}; scores differ by {difference:.1e} at most")
    if gain < LEAST_GAIN or difference > TOLERANCE:
        sys.exit(f"Wanted: {LEAST_GAIN} times as fast, and scores within {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
