"""What the terminal prints of an outcome."""

from . import findings, front, tables, winners
from .answer import CLASSES_TOLD, Briefing
from .markup import TextTable
from .outcome import Outcome
from .scheme import scheme_tables
from .words import describe

_TOLLS_LISTED = 5


def brief(outcome: Outcome) -> list[str | TextTable]:
    """Lines and tables, in order: the answer, its figures, the evidence for it, and the notes."""
    said = [outcome.supplement.verdict, findings.shortfall(outcome.design)]
    shown: list[TextTable] = []
    if outcome.gains is not None:
        answer = Briefing(outcome, outcome.gains)
        said += [answer.verdict, *answer.sentences()]
        if len(answer.classes) > CLASSES_TOLD:  # the sentences leave some of them out
            shown.append(winners.split_table(answer))
        if outcome.grouped_by is not None:
            groups_table, _ = winners.chosen_groups(answer, outcome.grouped_by)
            shown.append(groups_table)
    said += findings.findings(outcome)
    shown += [*outcome.supplement.tables, tables.metric_table(outcome, tables.headline(outcome))]
    shown += scheme_tables(outcome, _TOLLS_LISTED)
    if outcome.gradient is not None:
        shown.append(tables.ranking(outcome))
    if outcome.front is not None:
        said.append(front.price(outcome.front))
        shown.append(front.front_table(outcome.front))
    if outcome.checks:
        shown.append(tables.check_table(outcome.checks))
    title = f"{outcome.name}: {describe(outcome.eq.model)}."
    notes = [f"note: {note}" for note in findings.notes(outcome)]
    return [title, *filter(None, said), *shown, "", *findings.evidence(outcome), *notes]
