"""A charge to enter the centre of the built-in city, and one price a kilometre on its arterials."""

import sys

import jax

import jaxnet as jn

jax.config.update("jax_enable_x64", True)
QUICK = "--quick" in sys.argv  # a smaller city

model = jn.load("city:9" if QUICK else "city")
variables = [
    jn.Toll({"cordon": 1}, shared=True, max=10),
    jn.Toll({"link_type": "arterial"}, shared=True, per="length", max=1),
]
design = jn.optimize(jn.Problem(model, variables, maximize="social_welfare"), starts=1)

cordon, per_km = (values[0] for values in design.values)
gain = design.objective - design.base_metrics["social_welfare"]
print(f"The best prices are {cordon:.2f} at the cordon and {per_km:.3f} a kilometre on arterials.")
print(f"They gain {gain:,.0f} an hour, and raise {design.metrics['revenue']:,.0f}.")
jn.save(design, "results/cordon")
