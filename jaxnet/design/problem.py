"""A design problem: what may change, what is wanted and what must hold."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Self

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from ..analysis.metrics import MetricOptions, check_metric
from ..errors import InputError, Message
from ..model.model import Model
from ..routes.base import ChoiceSet
from ..solvers.equilibrium import Equilibrium
from ..values import changed, is_traced
from .variables.base import Variable
from .variables.base_case import base_case
from .variables.catalogue import Catalogue
from .variables.space import DesignSpace, Row, Values
from .variables.toll_rules import TollRules

MetricSpec = str | Callable[[Equilibrium], ArrayLike]
Objective = MetricSpec | Mapping[MetricSpec, float]


@dataclass(frozen=True, eq=False)
class Constraint:
    """Bounds on a metric, given by name or as a function of the equilibrium.

    A metric with many values, such as `cost_ratio`, is bounded in each.
    """

    metric: MetricSpec
    _: KW_ONLY
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        bounds = [bound for bound in (self.min, self.max) if bound is not None]
        if not bounds or np.isnan(bounds).any() or bounds != sorted(bounds):
            words = (
                f"The constraint on {name_of(self.metric)} has min {self.min} and max {self.max}. "
                "Give it a min, a max, or both in that order."
            )
            raise InputError(Message("constraint_bounds", words, min=self.min, max=self.max))


@dataclass(frozen=True, eq=False)
class Problem:
    """A model, its design variables, an objective and constraints.

    Metrics that compare with a base case use `base_model`. That is the model as it is given, with
    the new links of any projects closed.

    Args:
        model: The city with no design.
        variables: `Toll`, `Capacity`, `TransitTax`, `Rebate`, `Project`, or your own `Variable`.
        minimize: A metric's name, a function of the equilibrium, or a sum `{metric: weight}`.
        maximize: As `minimize`. Give one of the two.
        constraints: What must hold.
        toll_cost: What welfare loses for each link that has a toll variable, even at zero toll.
            Under a toll's `max_links` it is lost only on the links chosen.
        metric_options: Arguments of named metrics, such as `{"acceptance": {"scale": 2}}`.
    """

    model: Model
    variables: Sequence[Variable]
    _: KW_ONLY
    minimize: Objective | None = None
    maximize: Objective | None = None
    constraints: Sequence[Constraint] = ()
    toll_cost: float = 0.0
    metric_options: Mapping[str, MetricOptions] | None = None

    # These follow from the arguments.
    base_model: Model = field(init=False, repr=False)  # `model`, with unbuilt links closed
    space: DesignSpace = field(init=False, repr=False)
    catalogue: Catalogue = field(init=False, repr=False)
    toll_rules: TollRules = field(init=False, repr=False)

    def __post_init__(self) -> None:
        variables = _tuple_of(Variable, self.variables)
        constraints = _tuple_of(Constraint, self.constraints)
        if not variables:
            words = "The design has no variables. Give it a toll, capacity or tax."
            raise InputError(Message("no_variables", words))
        if (self.minimize is None) == (self.maximize is None):
            words = "The design needs one objective. Give either minimize or maximize."
            raise InputError(Message("needs_one_objective", words))
        for variable in variables:
            variable.check(variables)

        model = self.model
        for variable in variables:
            model = variable.base_case(model)
        space = DesignSpace(tuple(variable.block(model) for variable in variables))
        toll_rules = TollRules.of(space, model)
        catalogue = Catalogue.of(space, _budget(constraints, self.model))
        vars(self).update(  # since the class is frozen
            variables=variables,
            constraints=constraints,
            base_model=base_case(model, catalogue),
            space=space,
            catalogue=catalogue,
            toll_rules=toll_rules,
        )
        for name in {*metric_names(self), *(self.metric_options or ())}:
            check_metric(name, options_of(self, name))

    @property
    def discrete(self) -> bool:
        """Whether any variable takes only some of the values within its bounds."""
        return any(variable.discrete for variable in self.variables)

    @property
    def sign(self) -> int:
        """1 to minimise, and -1 to maximise."""
        return -1 if self.minimize is None else 1

    def on(self, routes: ChoiceSet | None) -> Self:
        """The same problem on another route set."""
        model, base_model = self.model.with_routes(routes), self.base_model.with_routes(routes)
        return changed(self, model=model, base_model=base_model)

    def apply(self, values: Values) -> Model:
        """The model under a design: one array for each variable, or all their values in a row."""
        x = self.space.row_of(values)
        model = self.space.apply(self.base_model, x)
        if self.toll_cost:
            cost = collection_cost(self, x != 0)
            model = changed(model, scheme_cost=model.scheme_cost + cost)
        return model.replace()  # which checks its numbers


def objective_weights(problem: Problem) -> dict[MetricSpec, float]:
    """The objective as a weighted sum of metrics, which is always to be minimised."""
    goal = problem.maximize if problem.minimize is None else problem.minimize
    assert goal is not None
    weights = goal if isinstance(goal, Mapping) else {goal: 1}
    return {spec: problem.sign * float(weight) for spec, weight in weights.items()}


def metrics_in(problem: Problem) -> list[MetricSpec]:
    """Those of the objective, and then those of the constraints."""
    return [*objective_weights(problem), *(each.metric for each in problem.constraints)]


def metric_names(problem: Problem) -> tuple[str, ...]:
    """The problem's metrics that are given by name."""
    return tuple(spec for spec in metrics_in(problem) if isinstance(spec, str))


def has_own_metrics(problem: Problem) -> bool:
    """Whether any metric is a function of the user's."""
    return not all(isinstance(spec, str) for spec in metrics_in(problem))


def only_budget_constrains(problem: Problem) -> bool:
    return all(each.metric == "investment" for each in problem.constraints)


def options_of(problem: Problem, name: str) -> MetricOptions:
    return (problem.metric_options or {}).get(name) or {}


def name_of(spec: MetricSpec) -> str:
    return spec if isinstance(spec, str) else getattr(spec, "__name__", "a function")


def least_change(problem: Problem) -> np.ndarray:
    """The design that changes least, which for most variables is no design at all."""
    return problem.space.initial(problem.base_model)


def collection_cost(problem: Problem, in_use: Row) -> Array | np.ndarray:
    """The `toll_cost` of all the tolled links, given which values are `in_use`."""
    n_tolled = problem.space.count_tolled(problem.base_model, in_use)
    return problem.toll_cost * n_tolled.astype(problem.model.trips.dtype)


def _budget(constraints: Iterable[Constraint], model: Model) -> float:
    """The most that the variables may cost; infinite if nothing caps `investment`."""
    caps = [each.max for each in constraints if each.metric == "investment"]
    cap = min((cap for cap in caps if cap is not None), default=np.inf)
    if is_traced(model.investment):  # such a problem can be applied, but never searched
        return np.inf
    return cap - float(model.investment)


def _tuple_of(kind: type, given: object) -> tuple:
    """One instance of `kind`, or several, as a tuple."""
    items = tuple(given) if isinstance(given, Iterable) else (given,)
    for item in items:
        if not isinstance(item, kind):
            words = (
                f"{item!r} is not a {kind.__name__}. Give instances of jaxnet.{kind.__name__} or "
                "of a subclass."
            )
            raise InputError(Message("not_an_instance", words, wanted=kind.__name__))
    return items
