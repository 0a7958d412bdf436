"""Moving a transform between the features and the model.

Scoring A x + b, with the Jacobian |det A|, is scoring x with the mean inv(A) (mean - b) and the covariance
inv(A) S inv(A)'. So means can always follow, but diagonal variances can follow only a diagonal A.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, homogeneous, identity
from .transform import SpeakerError, SpeakerTransform


def in_feature_space(transform: SpeakerTransform, approximate: bool, target: str) -> SpeakerTransform:
    """The transform as one of the features alone."""
    if transform.is_projection:
        return transform
    features, means, scales = transform.filled()
    if transform.changes <= {"features"}:
        return transform.with_parts({"features": features})
    moved = transform.with_parts({"features": _inverse(means) @ homogeneous(features)})
    if _is_diagonal(means) and _close(scales, _diagonal(means) ** 2):
        return moved
    changed = " and ".join(sorted(transform.changes - {"features"}))
    reason = f"it transforms the model's {changed}, and {target} transforms only features"
    return _approximated(moved, approximate, reason)


def in_model_space(transform: SpeakerTransform, approximate: bool, target: str, variances: bool) -> SpeakerTransform:
    """The transform as one of the means and, if the target has them, of the `variances`."""
    features, means, scales = transform.filled()
    if "features" in transform.changes:
        inverse = _inverse(features)
        # Only the diagonal's share of a variance is known without the model, in any units of the features.
        means = inverse @ homogeneous(means)
        scales = scales * _diagonal(inverse) ** 2
    moved = transform.with_parts({"means": means, "variances": scales} if variances else {"means": means})
    if not _is_diagonal(features):
        reason = "it is a full transform of the features or covariances"
    elif not variances and not _close(scales, 1):
        reason = "it scales the variances"
    else:
        return moved
    able = "transforms means and scales diagonal variances" if variances else "transforms means"
    return _approximated(moved, approximate, f"{reason}, and {target} only {able}")


def log_determinants(matrices: Array) -> Array:
    """(C,) ln |det A| of transforms (C, D, D+1)."""
    signs, logs = np.linalg.slogdet(matrices[:, :, :-1])
    if np.any(signs == 0) or not np.isfinite(logs).all():
        raise SpeakerError("its matrix is singular. Estimate it again, from more speech.")
    return logs


def _approximated(moved: SpeakerTransform, allowed: bool, reason: str) -> SpeakerTransform:
    features, means, scales = moved.filled()
    if _close(features, identity(moved.dim)) and _close(means, identity(moved.dim)) and _close(scales, 1):
        raise SpeakerError(f"{reason}. It moves no mean, so nothing would be left; convert it to HTK instead.")
    if not allowed:
        raise SpeakerError(
            f"{reason}. Estimate it in the other `space`, or set `approximate` to get the right means with inexact "
            "variances."
        )
    return moved.noted(f"approximated: {reason}. The means are placed exactly, the variances are not.")


def _inverse(matrices: Array) -> Array:
    log_determinants(matrices)
    try:
        return np.linalg.inv(homogeneous(matrices))[:, :-1]
    except np.linalg.LinAlgError:
        raise SpeakerError("its matrix cannot be inverted. Estimate it again, from more speech.") from None


def _diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=1, axis2=2)


def _is_diagonal(matrices: Array) -> bool:
    return np.count_nonzero(matrices[:, :, :-1]) == np.count_nonzero(_diagonal(matrices))


def _close(values: Array, others: Array | float) -> bool:
    """Equal as far as Sphinx's six decimals can tell."""
    return np.allclose(values, others, rtol=2e-5, atol=1e-6)
