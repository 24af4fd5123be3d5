"""Transition matrices Γ[..., from, to], and what follows from them."""

import math

import numpy as np
from scipy.special import softmax


def transition_matrix(logits: np.ndarray) -> np.ndarray:
    """From `logits[..., change]` against staying, in the order of `state_names.changes`."""
    n = math.isqrt(logits.shape[-1]) + 1
    full = np.zeros((*logits.shape[:-1], n, n))
    full[..., ~np.eye(n, dtype=bool)] = logits
    return softmax(full, axis=-1)


def leaving(matrix: np.ndarray) -> np.ndarray:
    """[..., state]: 1 − Γᵢᵢ, without the cancellation."""
    return (matrix * (1 - np.eye(matrix.shape[-1]))).sum(axis=-1)


def stationary(matrix: np.ndarray) -> np.ndarray:
    """δ[..., state] with δ Γ = δ. By the Markov chain tree theorem, δᵢ is in proportion to the determinant
    of I − Γ without its row and column i, which stays accurate when states are seldom left."""
    n = matrix.shape[-1]
    laplacian = np.where(np.eye(n, dtype=bool), leaving(matrix)[..., None], -matrix)
    minors = [np.linalg.det(np.delete(np.delete(laplacian, i, axis=-1), i, axis=-2)) for i in range(n)]
    weights = np.abs(np.stack(minors, axis=-1))
    return weights / weights.sum(axis=-1, keepdims=True)
