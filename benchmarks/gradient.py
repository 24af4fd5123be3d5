"""One gradient on one core, beside the same likelihood in PyTensor and float64 JAX, and beside reading."""

import json
import sys
import time

import numpy as np
import workloads as cases
from measuring import child, main
from peer_arrays import arrays_of
from peer_samplers import by_animal, logits

import ssfbayes as ssf
from ssfbayes.inference.problem import Problem
from ssfbayes.strata.strata import data_of

COVARIATES = {"deer": "forest_start", "herd": "forage_start"}
ROUNDS = 5  # the contenders take turns, so that a busy spell slows them alike


def least_cpu_time(call):
    """On a busy machine, the wall clock would count against whichever call is too long for a time slice."""
    times = []
    while len(times) < 3 or sum(times) < 0.15:
        began = time.process_time()
        call()
        times.append(time.process_time() - began)
    return min(times)


def pytensor_gradient(data, beta):
    import pytensor
    import pytensor.tensor as pt

    symbol = pt.tensor(shape=beta.shape)
    shared = {name: pytensor.shared(data[name], shape=data[name].shape) for name in ("features", "offset")}
    values = logits(pt, data | shared, symbol)
    top = pytensor.gradient.disconnected_grad(values.max(axis=1, keepdims=True))
    value = -(pt.log(pt.exp(values - top).sum(axis=1)) + top[:, 0]).sum()
    function = pytensor.function([symbol], [value, pt.grad(value, symbol)], mode="NUMBA")
    function.trust_input = True
    return lambda: function(beta)


def jax_gradients(data, beta):
    """By matrix products, and by one fused sum over terms. Either may be the faster."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)

    def by_products(beta, features, offset):
        values = logits(jnp, data | {"features": features, "offset": offset}, beta)
        return -jax.nn.logsumexp(values, axis=1).sum()

    def by_terms(beta, columns, offset):
        *habitat, log_mean, log_shape, kappa = (beta[np.sort(data["animal"])] if beta.ndim == 2 else beta).T
        slopes = [*habitat, jnp.exp(log_shape) - 1, -jnp.exp(log_shape - log_mean), kappa]
        values = offset + sum(theirs * column for theirs, column in zip(slopes, columns, strict=True))
        return -jax.nn.logsumexp(values, axis=0).sum()

    def bound(form, *arrays):
        function, arguments = jax.jit(jax.value_and_grad(form)), jax.device_put((beta, *arrays))
        return lambda: jax.block_until_ready(function(*arguments))

    return {
        "jax products": bound(by_products, data["features"], data["offset"]),
        "jax terms": bound(by_terms, list(data["features"].T), data["offset"].T),
    }


def ours(model, strata):
    """A problem, and coefficients that differ among its animals."""
    problem = Problem.of(model, data_of(strata))
    noise = np.random.default_rng(0).normal(size=(len(problem.units), problem.design.size))
    return problem, problem.design.start + 0.1 * noise @ problem.directions.T


def other_families(model, covariate):
    options = {"formula": model.formula, "random_effects": model.random_effects}
    step, turn = ssf.Gamma(mean=covariate, shape=covariate), ssf.VonMises(concentration=covariate)
    return {
        "Weibull and wrapped Cauchy": ssf.Model(step="weibull", turn="wrapped_cauchy", **options),
        "movement by a covariate": ssf.Model(step=step, turn=turn, **options),
    }


def measure(name):
    """Seconds for each contender, in a process that has only ever seen one core."""
    model, strata = getattr(cases, name)()
    problem, beta = ours(model, strata)
    arrays = [np.ravel(array).view(np.uint8) for array in problem.likelihood.packed[:4]]
    calls = {"ours": lambda: problem.likelihood(beta), "reading": lambda: [array.max() for array in arrays]}

    data, own = by_animal(arrays_of(model, strata)), beta if len(beta) > 1 else beta[0]
    peers = {"pytensor": pytensor_gradient(data, own), **jax_gradients(data, own)}
    value, gradient = problem.likelihood(beta)
    # The peers leave out the observed steps' 1 / L, which no parameter changes.
    value = (
        value.sum()
        + np.log(data_of(strata).observed().values(["step_length"])["step_length"], dtype=float).sum()
    )
    for peer, call in peers.items():
        found, theirs = map(np.asarray, call())
        np.testing.assert_allclose(found, value, rtol=1e-6, err_msg=peer)
        np.testing.assert_allclose((theirs - gradient) @ problem.directions, 0, atol=2e-3, err_msg=peer)
    for family, other in other_families(model, COVARIATES[name]).items():
        variant, coefficients = ours(other, strata)
        assert np.isfinite(variant.likelihood(coefficients)[0]).all()
        calls[family] = lambda variant=variant, at=coefficients: variant.likelihood(at)

    rounds = [{key: least_cpu_time(call) for key, call in (calls | peers).items()} for _ in range(ROUNDS)]
    return {key: min(one[key] for one in rounds) for key in rounds[0]}


def run(workloads):
    for name in workloads:
        seconds = child("gradient.py", "child", name, one_core=True)[1]
        own, jax = seconds.pop("ours"), min(seconds.pop("jax products"), seconds.pop("jax terms"))
        peers, reading = {"PyTensor": seconds.pop("pytensor"), "JAX": jax}, seconds.pop("reading")
        for label, value in {"ssfbayes": own, **peers, "reading": reading}.items():
            yield f"{name}, {label}: ms a gradient", 1e3 * value
        yield f"{name}: times faster than PyTensor", peers["PyTensor"] / own
        yield f"{name}: times faster than the faster peer", min(peers.values()) / own
        yield f"{name}: time over reading", own / reading
        for family, value in seconds.items():
            yield f"{name}, {family}: time over gamma and von Mises", value / own


if __name__ == "__main__":
    if sys.argv[1:2] == ["child"]:
        print(json.dumps(measure(sys.argv[2])))
    else:
        main(run, __doc__, workloads=list(COVARIATES))
