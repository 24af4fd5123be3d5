"""What every `seed=` accepts, and how it becomes random numbers."""

import numbers
from collections.abc import Sequence

import numpy as np

from ssfbayes.errors import InputError

Seed = int | np.integer | Sequence[int] | np.random.Generator | np.random.SeedSequence | None


def as_generator(seed: Seed) -> np.random.Generator:
    """NumPy's generator for a seed. A generator is returned as it is, and None gives fresh numbers."""
    try:
        if isinstance(seed, bool):
            raise TypeError
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number of at least 0, a NumPy Generator or None, not {seed!r}."
        ) from None


def as_integer(seed: Seed) -> int:
    """A seed that can be saved with a result: a whole number as given, or else one drawn from the seed."""
    generator = as_generator(seed)
    return int(seed) if isinstance(seed, numbers.Integral) else int(generator.integers(2**32))


def as_seed(seed: Seed) -> int:
    """The same within a signed 64-bit integer, which is all that the samplers take."""
    return as_integer(seed) % 2**63
