"""Batches: 64 cordon charges at once, and tolls that hold up when demand is uncertain."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxnet as jn

jax.config.update("jax_enable_x64", True)
QUICK = "--quick" in sys.argv  # a smaller city, and fewer steps

model = jn.load("city:5" if QUICK else "city:9")
cordon = model.network.columns["cordon"] == 1


def welfare(toll, trips=model.trips):
    return jn.social_welfare(jn.solve(model.replace(toll=toll, trips=trips)))


charges = np.linspace(0, 3, 64)
by_charge = jn.batch(welfare)(np.outer(charges, cordon))  # devices=jax.devices() would split it
print(f"The best of 64 cordon charges is {charges[by_charge.argmax()]:.2f}.")

# Sixteen days, each busier or quieter as a whole and pair by pair.
random = np.random.default_rng(0)
days = model.trips[None] * random.lognormal(0, 0.15, (16, 1, 1))
days = days * random.lognormal(0, 0.3, days.shape)
on_each_day = jax.vmap(welfare, in_axes=(None, 0))
untolled = on_each_day(jnp.zeros(model.network.n_links), days)


@jax.jit
@jax.value_and_grad
def loss(toll, weights):
    """Minus the days' gains, weighted from the worst day to the best."""
    return -weights @ jnp.sort(on_each_day(toll, days) - untolled)


tolls, gains = {}, {}
for goal, weights in {
    "mean": np.full(16, 1 / 16),
    "worst quarter": (np.arange(16) < 4) / 4,
}.items():
    optimiser = optax.chain(optax.adam(0.01), optax.keep_params_nonnegative())
    toll = jnp.zeros(model.network.n_links)
    state = optimiser.init(toll)
    for _ in range(3 if QUICK else 40):
        _, gradient = loss(toll, weights)
        change, state = optimiser.update(gradient, state, toll)
        toll = optax.apply_updates(toll, change)
    value, _ = loss(toll, weights)
    tolls[goal], gains[goal] = toll, -value
    print(f"For the {goal} of days, tolls of up to {toll.max():.2f} gain {-value:,.0f} an hour.")
