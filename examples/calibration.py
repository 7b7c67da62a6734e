"""Calibrate trips and θ to link counts, by the gradient through the equilibrium."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxnet as jn

jax.config.update("jax_enable_x64", True)

model = jn.load("city:9")
random = np.random.default_rng(0)
_, origin = np.unique(model.pairs[:, 0], return_inverse=True)


def scenario(logs):
    """The model with θ, and each origin's trips, scaled."""
    trips = model.trips * jnp.exp(logs["trips"])[None, origin]
    return model.replace(trips=trips, theta=model.route_choice.theta * jnp.exp(logs["theta"]))


# Made-up counts: half of the links, in a city that differs from the model in a known way.
truth = {"trips": random.normal(0.1, 0.15, origin.max() + 1), "theta": np.log(0.6)}
counted = random.permutation(model.network.n_links)[::2]
counts = jn.solve(scenario(truth)).flow[counted]


@jax.jit
@jax.value_and_grad
def misfit(logs):
    return jnp.mean((jn.solve(scenario(logs)).flow[counted] - counts) ** 2)


optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 200))
logs = jax.tree.map(jnp.zeros_like, truth)
state = optimiser.init(logs)
for step in range(201):
    error, gradient = misfit(logs)
    change, state = optimiser.update(gradient, state)
    logs = optax.apply_updates(logs, change)
    if step % 50 == 0:
        print(f"step {step}: error {error**0.5:.2f} vehicles, θ × {jnp.exp(logs['theta']):.3f}")
print(f"The counts came from θ × {np.exp(truth['theta']):.3f}.")
