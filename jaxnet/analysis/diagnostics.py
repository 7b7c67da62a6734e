"""What a converged equilibrium can still get wrong: routes left out, kinks, unstable lines."""

from typing import NamedTuple

from ..solvers.adaptive import RouteGap, gap_of
from ..solvers.base import solver_of
from ..solvers.equilibrium import Equilibrium
from .stability import TransitState, transit_state


class Diagnostics(NamedTuple):
    """Each is `None` where it does not apply."""

    route_gap: RouteGap | None
    base_route_gap: RouteGap | None
    kinks: dict[str, list] | None  # the links of each kind
    transit: TransitState | None


def diagnose(
    eq: Equilibrium,
    base: Equilibrium | None = None,
    derivative: bool = False,
    route_gap: RouteGap | None = None,
    base_route_gap: RouteGap | None = None,
) -> Diagnostics:
    """Kinks matter only to a `derivative`. A route gap that is given is not measured again."""
    return Diagnostics(
        route_gap=route_gap or _gap(eq),
        base_route_gap=base_route_gap or _gap(base),
        kinks=_kinks(eq) if derivative else None,
        transit=transit_state(eq),
    )


def _kinks(eq: Equilibrium) -> dict[str, list] | None:
    solver = solver_of(eq.model)
    if solver.smooth:
        return None
    return {kind: links.tolist() for kind, links in vars(solver.kinks(eq)).items()}


def _gap(eq: Equilibrium | None) -> RouteGap | None:
    return None if eq is None or eq.model.choice_set.complete else gap_of(eq)
