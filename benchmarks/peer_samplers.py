"""The hand-written non-centred model, in PyMC with nutpie and in NumPyro. It uses nothing of ssfbayes.

python peer_samplers.py pymc|numpyro gradient|sample ARRAYS.npz
"""

import json
import sys
import time

import numpy as np
from measuring import CHAINS, DRAWS, fastest, timed, worst_ess

TUNE = 400  # nutpie's default; NumPyro's examples take more


def logits(xp, data, beta):
    """[step, point], from `beta[term]` or `beta[animal, term]`. Normalising constants cancel."""
    if data["moves"]:
        log_mean, log_shape, kappa = beta[..., -3:-2], beta[..., -2:-1], beta[..., -1:]
        moving = [xp.exp(log_shape) - 1, -xp.exp(log_shape - log_mean), kappa]
        beta = xp.concatenate([beta[..., :-3], *moving], axis=-1)
    features, offset = data["features"], data["offset"]
    if beta.ndim == 1:
        return xp.dot(features.reshape((-1, len(data["mu"]))), beta).reshape(offset.shape) + offset
    # One matrix product for each animal is faster than indexing the coefficients by step.
    edges = data["edges"]
    parts = [
        xp.dot(features[edges[i] : edges[i + 1]].reshape((-1, len(data["mu"]))), beta[i])
        for i in range(len(edges) - 1)
    ]
    return xp.concatenate(parts).reshape(offset.shape) + offset


def pymc_model(data):
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    varying, animals = data["varying"], len(data["edges"]) - 1
    with pm.Model() as model:
        beta = pm.Normal("mu", data["mu"], data["sigma"])
        if len(varying):
            scale = data["sd_scale"]
            sd = pm.Exponential("sd", 1 / scale) if data["exponential"] else pm.HalfNormal("sd", scale)
            z = pm.Normal("z", shape=(animals, len(varying)))
            beta = pm.Deterministic("own", beta + (z * sd) @ np.eye(len(data["mu"]))[varying])
        shared = {
            name: pytensor.shared(data[name], shape=data[name].shape) for name in ("features", "offset")
        }
        values = logits(pt, data | shared, beta)
        top = pytensor.gradient.disconnected_grad(values.max(axis=1, keepdims=True))
        pm.Potential("steps", -(pt.log(pt.exp(values - top).sum(axis=1)) + top[:, 0]).sum())
    return model


def pymc_gradient(data):
    model = pymc_model(data)
    function = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    function.set_extra_values({})
    start = model.initial_point()
    point = np.concatenate([start[value.name].ravel() for value in model.continuous_value_vars])
    function(point)
    return {"gradient": fastest(lambda: function(point))}


def pymc_sample(data, draws=DRAWS):
    import nutpie

    compiling, compiled = timed(nutpie.compile_pymc_model, pymc_model(data))
    sampling, trace = timed(
        nutpie.sample, compiled, chains=CHAINS, tune=TUNE, draws=draws, seed=1, progress_bar=False
    )
    ess = worst_ess(
        [trace.posterior[name].to_numpy() for name in ("mu", "sd", "own") if name in trace.posterior]
    )
    means = trace.posterior["mu"].mean(("chain", "draw")).to_numpy().tolist()
    return {"compile": compiling, "sampling": sampling, "ess": ess, "means": means}


def numpyro_model(data):
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist

    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    varying, animals = data["varying"], len(data["edges"]) - 1

    def model(features, offset):
        beta = numpyro.sample("mu", dist.Normal(data["mu"], data["sigma"]))
        if len(varying):
            scale = data["sd_scale"]
            sd = numpyro.sample(
                "sd", dist.Exponential(1 / scale) if data["exponential"] else dist.HalfNormal(scale)
            )
            z = numpyro.sample("z", dist.Normal(jnp.zeros((animals, len(varying))), 1))
            beta = numpyro.deterministic("own", beta + (z * sd) @ np.eye(len(data["mu"]))[varying])
        values = logits(jnp, data | {"features": features, "offset": offset}, beta)
        numpyro.factor("steps", -jax.nn.logsumexp(values, axis=1).sum())

    return model, (jnp.asarray(data["features"]), jnp.asarray(data["offset"]))


def numpyro_gradient(data):
    import jax
    from numpyro.infer.util import potential_energy

    model, arrays = numpyro_model(data)
    point = {"mu": data["mu"]}
    if count := len(data["varying"]):
        point |= {"sd": np.zeros(count), "z": np.zeros((len(data["edges"]) - 1, count))}
    function = jax.jit(jax.value_and_grad(lambda point, arrays: potential_energy(model, arrays, {}, point)))
    function(point, arrays)
    return {"gradient": fastest(lambda: jax.block_until_ready(function(point, arrays)))}


def numpyro_sample(data):
    import jax
    from numpyro.infer import MCMC, NUTS, init_to_value

    model, arrays = numpyro_model(data)
    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(
            seconds * ("/compile/" in event and "trace" not in event)
        )
    )
    kernel = NUTS(model, init_strategy=init_to_value(values={"mu": data["mu"]}))
    sampler = MCMC(kernel, num_warmup=TUNE, num_samples=DRAWS, num_chains=CHAINS, progress_bar=False)
    began = time.perf_counter()
    sampler.run(jax.random.key(1), *arrays)
    draws = jax.device_get(sampler.get_samples(group_by_chain=True))
    sampling = time.perf_counter() - began - sum(compiling)
    ess = worst_ess([draws[name] for name in ("mu", "sd", "own") if name in draws])
    means = draws["mu"].mean(axis=(0, 1)).tolist()
    return {"compile": sum(compiling), "sampling": sampling, "ess": ess, "means": means}


def by_animal(data):
    order = np.argsort(data["animal"], kind="stable")
    edges = np.cumsum([0, *np.bincount(data["animal"])]).tolist()
    return data | {"features": data["features"][order], "offset": data["offset"][order], "edges": edges}


if __name__ == "__main__":
    peer, task, path = sys.argv[1:]
    print(json.dumps(globals()[f"{peer}_{task}"](by_animal(dict(np.load(path))))))
