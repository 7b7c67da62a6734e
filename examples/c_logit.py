"""A route choice of your own: C-logit (Cascetta, Nuzzolo, Russo and Vitetta, 1996).

It gets adaptive route sets, gradients and their checks from its base class.
"""

import jax
import jax.numpy as jnp

import jaxnet as jn

jax.config.update("jax_enable_x64", True)


class CLogit(jn.ListedChoice):
    """Logit, with each route's utility cut by the log of its likeness to the pair's routes."""

    theta: float
    weight: float = 1.0

    def expected_cost(self, routes):
        theta, weight = self.theta[:, None, None], self.weight[:, None, None]
        size = jnp.sqrt(jnp.diagonal(routes.overlap, axis1=2, axis2=3))
        likeness = routes.overlap / (size[..., :, None] * size[..., None, :])
        utility = -theta * routes.cost - weight * jnp.log(likeness.sum(axis=3))
        return -jax.nn.logsumexp(utility, axis=2, where=routes.offered) / theta[..., 0]


network = jn.Network([1, 1, 2, 2, 3], [2, 3, 3, 4, 4], [4.0, 9.0, 2.0, 8.0, 4.0], capacity=500.0)
first = jn.Model(network, [1], [4], [1200.0], route_choice=CLogit(0.4, routes=jn.Routes(1)))
model = jn.adapt_routes(first)

if __name__ == "__main__":
    print(f"The set grew from {len(first.routes.pair)} route to {len(model.routes.pair)}.")
    print("Flows:", jn.solve(model).flow.round(1))
    checks = jn.check_derivatives(model)
    print(checks)
