"""A hand-written two-state model, in NumPy with SciPy's BFGS and in NumPyro. It uses nothing of ssfbayes.

python peer_states.py ARRAYS.npz       times NumPyro's gradient

A coefficient vector holds both states' habitat terms, both states' movement terms, and the two logits of
leaving. With two states, the transition matrix over n intervals is Π + λⁿ (I − Π), where Π has the
stationary distribution in both rows, and λ = 1 − Γ₁₂ − Γ₂₁.
"""

import json
import sys

import numpy as np
from measuring import fastest
from peer_samplers import by_animal, logits
from scipy import optimize, special


def state_terms(data):
    """Where each state's coefficients lie."""
    n = data["features"].shape[2] - 3
    return [np.r_[s * n : (s + 1) * n, 2 * n + 3 * s : 2 * n + 3 * s + 3] for s in (0, 1)]


def matrices(xp, leaving, lags):
    """[step, from, to], from the logits `leaving[step, state]`. An animal's first step has a lag of zero."""
    leave = 1 / (1 + xp.exp(-leaving))
    total = leave.sum(axis=1)
    limit = (leave[:, ::-1] / total[:, None])[:, None, :]
    memory = xp.where(lags > 0, (1 - total) ** np.maximum(lags, 1), 0)
    return limit + memory[:, None, None] * (np.eye(2) - limit)


def numpy_fit(data, start, exact_gradient):
    """The estimates and their errors. Without `exact_gradient`, SciPy differences the likelihood, as is
    usual."""
    terms, lags, count = state_terms(data), data["lags"], len(data["lags"])
    one = data | {"mu": terms[0]}

    def forward(x):
        scores = np.array([logits(np, one, x[own]) for own in terms])
        log_emissions = -special.logsumexp(scores, axis=2).T
        top = log_emissions.max(axis=1, keepdims=True)
        emissions, steps = np.exp(log_emissions - top), matrices(np, np.tile(x[-2:], (count, 1)), lags)
        filtered, totals, alpha = np.empty((count, 2)), np.empty(count), np.full(2, 0.5)
        for t in range(count):
            alpha = alpha @ steps[t] * emissions[t]
            totals[t] = alpha.sum()
            alpha = filtered[t] = alpha / totals[t]
        return -(np.log(totals).sum() + top.sum()), scores, emissions / totals[:, None], steps, filtered

    def with_gradient(x):
        value, scores, emissions, steps, filtered = forward(x)
        beta, gradient = np.ones((count, 2)), np.empty(len(x))
        for t in range(count - 1, 0, -1):
            beta[t - 1] = steps[t] @ (emissions[t] * beta[t])
        for own, score, smoothed in zip(terms, scores, (filtered * beta).T, strict=True):
            g = np.tensordot(smoothed[:, None] * special.softmax(score, axis=1), data["features"], 2)
            shape, rate = np.exp(x[own][-2]), np.exp(x[own][-2] - x[own][-3])
            gradient[own] = [*g[:-3], rate * g[-2], shape * g[-3] - rate * g[-2], g[-1]]
        by_matrix = np.vstack([[0.5, 0.5], filtered[:-1]])[:, :, None] * (emissions * beta)[:, None]
        for state, change in enumerate(1e-6 * np.eye(2)):
            moved = matrices(np, np.tile(x[-2:] + change, (count, 1)), lags)
            gradient[state - 2] = -(by_matrix * (moved - steps)).sum() / 1e-6
        return value, gradient

    cost = with_gradient if exact_gradient else lambda x: forward(x)[0]
    with np.errstate(all="ignore"):
        best = optimize.minimize(
            cost, start, jac=exact_gradient or None, method="BFGS", options={"gtol": 0.01}
        )
    return best.x, np.sqrt(np.diag(best.hess_inv))


def numpyro_gradient(data):
    """Every coefficient varies by animal, in the non-centred form."""
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from numpyro.infer.util import potential_energy

    numpyro.enable_x64()
    terms, shape = state_terms(data), (len(data["edges"]) - 1, len(data["mu"]))

    def advance(alpha, step):
        alpha = (alpha[:, None] * step[0]).sum(axis=0) * step[1]
        return alpha / alpha.sum(), alpha.sum()

    def loglik(beta, features, offset):
        one = data | {"features": features, "offset": offset, "mu": terms[0]}
        log_emissions = -jnp.stack(
            [jax.nn.logsumexp(logits(jnp, one, beta[:, own]), axis=1) for own in terms], 1
        )
        top = jax.lax.stop_gradient(log_emissions.max(axis=1, keepdims=True))
        steps = matrices(jnp, beta[data["animal"], -2:], data["lags"]), jnp.exp(log_emissions - top)
        return jnp.log(jax.lax.scan(advance, jnp.full(2, 0.5), steps)[1]).sum() + top.sum()

    def model(*arrays):
        mu = numpyro.sample("mu", dist.Normal(data["mu"], data["sigma"]))
        sd = numpyro.sample("sd", dist.HalfNormal(data["sd_scale"]))
        z = numpyro.sample("z", dist.Normal(jnp.zeros(shape), 1))
        numpyro.factor("steps", loglik(mu + sd * z, *arrays))

    arrays = jnp.asarray(data["features"]), jnp.asarray(data["offset"])
    point = {"mu": data["mu"], "sd": np.zeros(shape[1]), "z": np.zeros(shape)}
    function = jax.jit(jax.value_and_grad(lambda point, arrays: potential_energy(model, arrays, {}, point)))
    function(point, arrays)
    seconds = fastest(lambda: jax.block_until_ready(function(point, arrays)))
    return {
        "gradient": seconds,
        "loglik": float(jax.jit(loglik)(np.tile(data["mu"], (shape[0], 1)), *arrays)),
    }


if __name__ == "__main__":
    print(json.dumps(numpyro_gradient(by_animal(dict(np.load(sys.argv[1]))))))
