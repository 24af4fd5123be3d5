"""One rule for every seed, under which a seed gives what NumPy's own generator gives."""

import numpy as np
import pytest

import ssfbayes as ssf
from ssfbayes.seeds import as_generator, as_integer, as_seed


@pytest.mark.parametrize("seed", [0, np.uint8(7), 2**70, [1, 2], np.random.SeedSequence(3)])
def test_a_seed_gives_numpys_numbers(seed):
    assert as_generator(seed).random() == np.random.default_rng(seed).random()


def test_whole_numbers_are_kept_and_generators_are_drawn_from():
    assert (as_integer(np.int64(5)), as_integer(2**63 + 5), as_seed(2**63 + 5)) == (5, 2**63 + 5, 5)
    ours, numpys = np.random.default_rng(1), np.random.default_rng(1)
    assert [as_seed(ours), as_integer(ours)] == [numpys.integers(2**32), numpys.integers(2**32)]
    assert len({as_seed(None) for _ in range(4)}) > 1


@pytest.mark.parametrize("parse", [as_generator, as_integer, as_seed])
@pytest.mark.parametrize("seed", [-1, 1.5, 2.0, "1", True, [-1], {}])
def test_anything_else_is_refused(parse, seed):
    with pytest.raises(ssf.InputError, match="seed must be a whole number"):
        parse(seed)
