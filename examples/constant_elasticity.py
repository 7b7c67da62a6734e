"""A demand curve of your own, under logit, probit and deterministic route choice."""

import jax
import jax.numpy as jnp

import jaxnet as jn

jax.config.update("jax_enable_x64", True)


class ConstantElasticity(jn.Demand):
    """`trips × (cost / usual_cost) ** -elasticity` travel. The elasticity is not 1."""

    elasticity: float
    usual_cost: float

    def trips(self, market):
        return market.potential * (market.cost / self.usual_cost) ** -self.elasticity

    def benefit(self, market):
        """The area under the curve, from the present cost to the usual one."""
        power = 1 - self.elasticity
        return self.usual_cost * (1 - (market.cost / self.usual_cost) ** power) / power


bridges = jn.Network([1, 1], [2, 2], free_flow_time=[10.0, 13.0], capacity=[600.0, 900.0])
choices = {"logit": jn.Logit(0.5), "probit": jn.Probit(4.0), "deterministic": jn.Deterministic()}


def welfare(toll, choice):
    demand = ConstantElasticity(elasticity=0.6, usual_cost=14.0)
    model = jn.Model(bridges, [1], [2], [1500.0], route_choice=choice, demand=demand)
    return jn.social_welfare(jn.solve(model.replace(toll=jnp.array([toll, 0.0]))))


if __name__ == "__main__":
    gains = {name: jax.grad(welfare)(0.0, choice) for name, choice in choices.items()}
    for name, gain in gains.items():
        print(f"Under {name} choice, a first unit of toll gains {gain:.1f}")
