"""A charge to enter the centre of the built-in city, and one price a kilometre on its ring road."""

import jax

import jaxnet as jn

jax.config.update("jax_enable_x64", True)

variables = [
    jn.Toll({"cordon": 1}, shared=True, max=10),
    jn.Toll({"link_type": "ring"}, shared=True, per="length", max=1),
]
design = jn.optimize(jn.Problem(jn.load("city"), variables, maximize="social_welfare"))

cordon, ring = (values[0] for values in design.values)
gain = design.objective - design.base_metrics["social_welfare"]
print(
    f"{cordon:.2f} at the cordon and {ring:.3f} a kilometre on the ring gain {gain:,.0f} an hour."
)
print(f"They raise {design.metrics['revenue']:,.0f}.")
jn.save(design, "results/cordon")
