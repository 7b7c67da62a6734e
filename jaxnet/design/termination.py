"""How a search ended: whether it converged, and if not, why."""

from dataclasses import dataclass

from ..errors import Message


@dataclass(frozen=True)
class Termination:
    """It is true if the search converged, so it can stand where a method returns a boolean.

    Attributes:
        cut_short: Whether it ran out of evaluations or time, or met Ctrl-C. No search may follow.
        programme: What a mixed-integer programme says of its own solution.
    """

    converged: bool
    message: Message
    cut_short: bool = False
    programme: dict[str, float] | None = None

    def __bool__(self) -> bool:
        return self.converged

    @property
    def interrupted(self) -> bool:
        return self.message.code == "interrupted"


def stopped_short(code: str, reason: str, **figures: object) -> Termination:
    """For a search that ended by itself, and not at an optimum."""
    return Termination(False, Message(code, f"The search did not converge: {reason}", **figures))


def out_of_evaluations(budget: int) -> Termination:
    words = f"The search used all its {budget:,} evaluations; allow more to go further."
    return Termination(False, Message("out_of_evaluations", words, budget=budget), cut_short=True)


CONVERGED = Termination(True, Message("converged", "The search converged."))
INTERRUPTED = Termination(
    False, Message("interrupted", "The search was interrupted."), cut_short=True
)
OUT_OF_TIME = Termination(
    False,
    Message("out_of_time", "The search reached its time limit; allow more to go further."),
    cut_short=True,
)
METHOD_GAVE_UP = stopped_short("method_gave_up", "its method gave up.")
NO_DERIVATIVE = stopped_short(
    "no_derivative",
    "it came to a design that has no equilibrium or no derivative. Narrow the variables' bounds, "
    "or try another start.",
)
RAN_AWAY = stopped_short("ran_away", "a price grows without limit.")
CONSTRAINTS_UNMET = stopped_short("constraints_unmet", "it ended outside the constraints.")
