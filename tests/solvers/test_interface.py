"""Code outside `solvers/` asks a model's solver, and never which kind of model it is."""

import ast
from pathlib import Path

import jax
import numpy as np
import pytest
from truth import grid

import jaxnet as jn
from jaxnet.solvers.base import solver_of

PACKAGE = Path(jn.__file__).parent
KINDS = {"Deterministic", "Stochastic", "DeterministicSolver", "StochasticSolver"}
MAY_ASK = {"solvers"}
# In these, `routes` is a route choice's own setting for how routes are listed.
HAVE_OTHER_ROUTES = {"route_choice", "routes"}


def last_name(node):
    """`routes`, of `model.routes` or `(found := model.routes)`."""
    if isinstance(node, ast.NamedExpr):
        return last_name(node.value)
    return getattr(node, "attr", None) or getattr(node, "id", None)


def names_a_kind(node):
    return any(last_name(each) in KINDS for each in ast.walk(node))


def asks_the_kind(node, telltales):
    """`telltales` are the attributes that are `None`, or another word, for one kind of model."""

    def tells(node):
        return not isinstance(node, ast.Name) and last_name(node) in telltales

    match node:
        case ast.Call(func=ast.Name("isinstance" | "issubclass"), args=[_, kinds]):
            return names_a_kind(kinds)
        case ast.Call(func=ast.Name("hasattr"), args=[owner, _]):
            return last_name(owner) in ("route_choice", "choice_set")
        case ast.Compare(left=left, comparators=[ast.Constant(None | str())]):
            return tells(left)
        case ast.Compare(left=ast.Call(func=ast.Name("type")), comparators=others):
            return any(map(names_a_kind, others))
        case ast.BoolOp(values=conditions):
            return any(map(tells, conditions))
        case ast.If(test=condition) | ast.IfExp(test=condition):
            return tells(condition)
        case ast.Assign(value=ast.Attribute(value=owner, attr="routes")):  # to be tested later
            return last_name(owner) == "model"
        case ast.ImportFrom(module=str(module)):
            return "solvers.stochastic" in module or "solvers.deterministic" in module
    return False


def questions(source, folder):
    telltales = {"routes_key", "solver"}
    if folder not in HAVE_OTHER_ROUTES:
        telltales.add("routes")
    return [node.lineno for node in ast.walk(ast.parse(source)) if asks_the_kind(node, telltales)]


def test_no_code_outside_the_solvers_asks_which_kind_a_model_is():
    found = []
    for path in PACKAGE.rglob("*.py"):
        place = path.relative_to(PACKAGE)
        if place.parts[0] not in MAY_ASK:
            lines = questions(path.read_text("utf-8"), place.parts[0])
            found += [f"{place}:{line}" for line in lines]
    assert not found, "Ask solver_of(model), or model.choice_set, in these places."


@pytest.mark.parametrize(
    "source",
    [
        "isinstance(model.route_choice, Logit | Deterministic)",
        "type(choice) is Deterministic",
        "model.routes is None",
        "(found := model.routes) is not None",
        "model.routes and model.routes.arrays",
        "routes = eq.model.routes",
        "eq.routes_key is None",
        "choice.solver == 'stochastic'",
        "hasattr(model.route_choice, 'theta')",
        "from ..solvers.deterministic.routes import kinks",
    ],
)
def test_the_scan_sees_each_way_of_asking(source):
    assert questions(source, "analysis") == [1]


def test_a_cold_start_has_the_shapes_of_a_warm_one():
    model = grid(operator=jn.Operator())
    like = jax.eval_shape(jn.solve, model)
    solver = solver_of(model)
    cold, warm = solver.warm_start(like, None), solver.warm_start(like, like)
    assert jax.tree.structure(cold) == jax.tree.structure(warm)
    assert not np.any(cold.class_flow) and not np.any(cold.price)


def test_riders_are_never_started_warm():
    model = grid(demand=jn.Transit(0.3, 1.0, 0.05, 7.0))
    like = jax.eval_shape(jn.solve, model)
    start = solver_of(model).warm_start(like, like)
    assert set(start.unknowns) == {"flow"} and not np.any(start.class_flow)
