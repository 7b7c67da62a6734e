"""Minimising a function within bounds, given its value and gradient."""

import sys
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from ..effort import Patience
from ..termination import CONVERGED, Termination, stopped_short
from .steps import projected

if TYPE_CHECKING:
    import optax
    from scipy.optimize import OptimizeResult

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]  # it gives a value and a gradient
Minimum = tuple[np.ndarray, Termination]
Minimiser = Callable[[Function, np.ndarray, np.ndarray, np.ndarray, Patience], Minimum]

_FLAT = 1e-8  # a projected gradient this small is zero
_LINE_SEARCH_FAILED = 2  # SciPy's status
_LBFGSB_OPTIONS = {
    "ftol": 1e-14,  # the patience ends the search, and the log limits its evaluations
    "maxiter": sys.maxsize,
    "maxfun": sys.maxsize,
    "gtol": _FLAT,
    "maxcor": 20,
    "maxls": 12,
}

# Momentum overshoots for a while before it gains again, and the last digits come slowly.
_LEAST_OPTAX_PATIENCE = Patience(share=1e-7, window=40)
_PROBE_LENGTHS = 4.0 ** -np.arange(6)  # in natural steps, of the check that it has not stalled
_NO_GAIN = 1e-5  # in the scaled objective, which a natural step changes by about 1
_STALLED = 1e-3  # of its whole gain. If one plain step gains more, it was not at a minimum


def scipy_lbfgsb(
    function: Function, y: np.ndarray, lower: np.ndarray, upper: np.ndarray, patience: Patience
) -> Minimum:
    """SciPy's L-BFGS-B. Where a kink ends its line search, it starts afresh while that gains."""
    from scipy.optimize import Bounds, minimize  # which is slow to import

    first_value, _ = function(y)
    values = [first_value]

    def after_each_step(intermediate_result: "OptimizeResult") -> None:
        values.append(intermediate_result.fun)
        if patience.is_exhausted(values):
            raise StopIteration

    while True:
        before = min(values)
        result = minimize(
            function,
            y,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(lower, upper),
            callback=after_each_step,
            options=_LBFGSB_OPTIONS,
        )
        y = result.x
        gain = before - min(values)
        if result.status != _LINE_SEARCH_FAILED or patience.is_negligible(gain, values):
            return y, CONVERGED


def jaxopt_lbfgsb(
    function: Function, y: np.ndarray, lower: np.ndarray, upper: np.ndarray, patience: Patience
) -> Minimum:
    """jaxopt's L-BFGS-B, stepped from Python."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # it is no longer maintained
        from jaxopt import LBFGSB

    solver = LBFGSB(_for_jax(function), value_and_grad=True, jit=False, implicit_diff=False)
    params, bounds = jnp.asarray(y), (jnp.asarray(lower), jnp.asarray(upper))
    state = solver.init_state(params, bounds)
    values = [float(state.value)]
    while state.error > _FLAT and not patience.is_exhausted(values):
        params, state = solver.update(params, state, bounds)
        values.append(float(state.value))
    return np.asarray(params, float), CONVERGED


def adam(
    function: Function, y: np.ndarray, lower: np.ndarray, upper: np.ndarray, patience: Patience
) -> Minimum:
    """Adam, with steps that shrink."""
    import optax

    step_size = optax.exponential_decay(init_value=0.3, transition_steps=100, decay_rate=0.3)
    return with_optax(optax.adam(step_size))(function, y, lower, upper, patience)


def with_optax(optimiser: "optax.GradientTransformation") -> Minimiser:
    """Steps of any optax optimiser, each projected onto the bounds."""
    import optax

    optimiser = optax.with_extra_args_support(optimiser)

    def minimise(
        function: Function, y: np.ndarray, lower: np.ndarray, upper: np.ndarray, patience: Patience
    ) -> Minimum:
        evaluate = _for_jax(function)
        value_fn = jax.custom_jvp(lambda y: evaluate(y)[0])  # for an optimiser's line search
        value_fn.defjvps(lambda dy, _, y: evaluate(y)[1] @ dy)
        patience = patience._replace(
            share=max(patience.share, _LEAST_OPTAX_PATIENCE.share),
            window=max(patience.window, _LEAST_OPTAX_PATIENCE.window),
        )
        values: list[float] = []
        params, best = jnp.asarray(y), y
        state = optimiser.init(params)
        while not patience.is_exhausted(values):
            value, gradient = evaluate(params)
            here = np.asarray(params, float)
            values.append(float(value))
            if values[-1] == min(values):
                best = here
            gradient = jnp.asarray(projected(np.asarray(gradient), here, lower, upper))
            with jax.disable_jit():  # a line search must call `function` with real numbers
                step, state = optimiser.update(
                    gradient, state, params, value=value, grad=gradient, value_fn=value_fn
                )
            params = jnp.clip(params + step, lower, upper)

        strict = patience._replace(share=max(patience.share, _STALLED))
        gain = _gain_downhill(function, best, lower, upper)
        if gain < _NO_GAIN or strict.is_negligible(gain, values):
            return best, CONVERGED
        reason = "its optimiser stalled where the objective still falls. Change its step size."
        return best, stopped_short("optimiser_stalled", reason)

    return minimise


def _gain_downhill(
    function: Function, y: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> float:
    """The most that one step along the gradient gains, of a few lengths."""
    value, gradient = function(y)
    slope = projected(gradient, y, lower, upper)
    if np.abs(slope).max() <= _FLAT:
        return 0.0
    downhill = -slope / np.abs(slope).max()
    probes = [np.clip(y + length * downhill, lower, upper) for length in _PROBE_LENGTHS]
    return value - min(function(probe)[0] for probe in probes)


def _for_jax(function: Function) -> Callable[[jax.Array], tuple[jax.Array, jax.Array]]:
    """The same function of JAX's arrays. Its solves are compiled, even under `disable_jit`."""

    def evaluate(y: jax.Array) -> tuple[jax.Array, jax.Array]:
        with jax.disable_jit(False):
            value, gradient = function(np.asarray(y, float))
        return jnp.asarray(value, y.dtype), jnp.asarray(gradient, y.dtype)

    return evaluate
