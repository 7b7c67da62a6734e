"""The answer to a comparison, in sentences that need no training: who gains, and who pays."""

import numpy as np

from ..analysis.accounts import Gains
from .amounts import Amounts
from .outcome import Outcome
from .scheme import scheme_sentence
from .words import NEGLIGIBLE, capital, label, listed, number, percent

CLASSES_TOLD = 4
_ROADS_TOLD = 3
_INDICES = ("theil", "gini", "atkinson", "coefficient_of_variation")
_VISIBLE_FALL = 0.0005  # in an index: a smaller one would be written as 0.0%
_SAME_TIME = 1e-7  # as a share of the total: a smaller change is the error of a solve
_SAME_TRIPS = 1e-4  # likewise, for the trips by road
_NEARLY_ALL = 0.995  # a share of trips that `percent` would not tell from the whole


class Briefing(Amounts):
    """The sentences of an outcome that has a base case."""

    def __init__(self, outcome: Outcome, gains: Gains) -> None:
        super().__init__(gains)
        self.outcome = outcome

    @property
    def verdict(self) -> str:
        gains = self.gains
        if not (self.shows(gains.welfare, total=True) or gains.gain[gains.trips > 0].any()):
            return "No one gains or loses: the result is the same as the base case."
        travellers = self.gain_or_loss(gains.travellers, total=True, plural=True)
        parts = [f"travellers together {travellers}"]
        if any(self.shows(part, total=True) for part in gains.purse):
            parts.append(f"the public purse {self.gain_or_loss(gains.purse.kept, total=True)}")
        if self.shows(gains.new_trips, total=True):
            parts.append(f"the change in trips accounts for {self.total(gains.new_trips, '+')}")
        how = f": {listed(parts)}" if len(parts) > 1 else ""
        text = f"All told, the community {self.gain_or_loss(gains.welfare, total=True)}{how}."
        if self._spent > 0:
            text += " That leaves out the cost of building."
        return f"{text} {self._losers()}"

    def _losers(self) -> str:
        gain, worse = self.gains.split.gain, self.gains.everyone.worse
        losing = [m for m in self.classes if self.is_loss(gain[m])]
        trips = f"{percent(worse)} of trips are worse off" if worse else "no trip is worse off"
        if len(self.classes) == 1 or not worse:
            return f"{capital(trips)}."
        if not losing:
            return f"No class loses on average, but {trips}."
        names = listed([self.gains.od.class_names[m] for m in losing])
        if losing == self.classes:
            who = "Every class loses"
        elif len(losing) > 1:
            who = f"Classes {names} lose"
        else:
            who = f"Class {names} loses"
        return f"{who} on average, and {trips}."

    def sentences(self) -> list[str]:
        """What follows the verdict."""
        said = [self._unit(), scheme_sentence(self.outcome), self._building()]
        said += [self._time(), self._money(), *self._by_class()]
        said += [
            self._shares(),
            self._worst_hit(),
            self._if_shared(),
            self.caution_on_indices(),
            self._roads(),
        ]
        return [sentence for sentence in said if sentence]

    def cards(self) -> list[tuple[str, str, str]]:
        """The few figures to remember: a title, the figure and a remark for each."""
        gains, purse = self.gains, self.gains.purse
        after, before = self._times
        change = abs(after - before) if self._time_changes else 0
        time = self.units.of_kind(number(change), "time")
        share = f"{abs(after / before - 1):.1%} of time on the road" if before else ""
        found = [
            ("Gain to the community", self.total(gains.welfare, "+"), "travellers and the purse"),
            ("Time saved" if after <= before else "Time lost", time, share),
        ]
        if any(self.shows(part, total=True) for part in purse):
            uses = f"{self.total(purse.returned)} returned, {self.total(purse.kept)} kept"
            found.append(("Money raised", self.total(purse.raised), uses))
        better = f"{percent(gains.everyone.better)} better off"
        return [*found, ("Trips worse off", percent(gains.everyone.worse), better)]

    def key(self) -> str:
        """What the sources of a gain mean."""
        text = "Time is the time saved on the road, at what it is worth to the class."
        if any(self.shows(self.gains.split.other[m]) for m in self.classes):
            text += (
                " Other is the rest: a gain where people drive less far or move to routes, modes "
                "and trips that they prefer, and a loss where they do the opposite."
            )
        if not np.allclose(self.gains.eq.trips, self.gains.trips):
            text += " Every potential trip counts, whether or not it is made by road."
        return text

    def caution_on_indices(self) -> str:
        """A caution, where an index improves although the poorest class loses most."""
        poorest = self.gains.poorest()
        if poorest is None:
            return ""
        how, improvements = self._how_it_loses_most(poorest), self._improved_indices()
        if not (how and improvements):
            return ""
        has_incomes = self.gains.eq.model.income is not None
        who = "the poorest" if has_incomes else "which has the lowest value of time"
        return (
            f"Do not judge fairness by an index alone: {listed(improvements)}, yet class "
            f"{self.gains.od.class_names[poorest]}, {who}, loses most {how}."
        )

    def _how_it_loses_most(self, m: int) -> str:
        """The sense in which class `m` loses more than any other, if there is one."""
        gain, income = self.gains.split.gain, self.gains.eq.model.income
        if not self.is_loss(gain[m]):
            return ""
        if gain[m] <= gain[self.classes].min():
            return "on each trip"
        if income is not None:
            over_income = gain / np.asarray(income)
            if over_income[m] <= over_income[self.classes].min():
                return "for its income"
        return ""

    def _improved_indices(self) -> list[str]:
        """The first index of inequality that falls, and the Suits index if it is progressive."""
        after, before = self.outcome.metrics, self.outcome.base_metrics
        said = []
        for name in _INDICES:
            if after.get(name, np.inf) < (1 - _VISIBLE_FALL) * before.get(name, 0):
                said.append(f"the {label(name)} falls by {1 - after[name] / before[name]:.1%}")
                break
        if after.get("suits", 0) > max(before.get("suits", 0), 0):
            said.append(f"the Suits index is progressive, at {number(after['suits'], 2, '+')}")
        return said

    def _unit(self) -> str:
        text = "No currency is declared: gains are time × the value of time, in the input's units."
        return "" if self.units.currency else text

    @property
    def _spent(self) -> float:
        return self.outcome.metrics["investment"] - self.outcome.base_metrics["investment"]

    def _building(self) -> str:
        if self._spent <= 0:
            return ""
        limits = self.outcome.design.problem.constraints if self.outcome.design else ()
        budgets = [each.max for each in limits if each.metric == "investment" and each.max]
        budget = f", of a budget of {self.units.money(min(budgets))}" if budgets else ""
        return (
            f"Building costs {self.units.money(self._spent)}{budget}. The gains are for one period "
            "of travel, and may be in other units: convert them before you compare the two."
        )

    @property
    def _times(self) -> tuple[float, float]:
        name = "total_travel_time"
        return self.outcome.metrics[name], self.outcome.base_metrics[name]

    @property
    def _time_changes(self) -> bool:
        after, before = self._times
        return abs(after - before) > _SAME_TIME * before

    def _time(self) -> str:
        if not self._time_changes:
            return ""
        after, before = self._times
        share = f", or {abs(after / before - 1):.1%}" if before else ""
        moves = "falls" if after < before else "rises"
        text = f"Time on the road {moves} by {self.units.time(abs(after - before))}{share}."
        now, then = (float(eq.trips.sum()) for eq in (self.gains.eq, self.gains.base))
        if then > 0 and abs(now - then) > _SAME_TRIPS * then:
            text += (
                f" That is with {number(abs(now - then))} {'fewer' if now < then else 'more'} "
                f"trips by road ({now / then - 1:+.1%})."
            )
        return text

    def _money(self) -> str:
        purse = self.gains.purse
        raised, collection, returned = (self.shows(part, total=True) for part in purse)
        if not (raised or collection or returned):
            return ""
        more = " more than before" if self.outcome.base_metrics["revenue"] else ""
        if not raised:
            text = "No new money is raised"
        elif purse.raised > 0:
            text = f"{self._charges} raise {self.total(purse.raised)}{more}"
        else:
            text = f"Revenue, less subsidies, falls by {self.total(-purse.raised)}"
        uses = []
        if collection:
            uses.append(f"collection costs {self.total(purse.collection)}")
        if not returned:
            uses.append("nothing more is returned" if more else "nothing is returned")
        elif purse.returned > 0:
            uses.append(f"{self.total(purse.returned)} is returned to travellers as rebates")
        else:
            uses.append(f"rebates fall by {self.total(-purse.returned)}")
        if not self.shows(purse.kept, total=True):
            uses.append("nothing is kept")
        elif purse.kept > 0:
            uses.append(f"the public purse keeps {self.total(purse.kept)}")
        else:
            uses.append(f"the public purse must find {self.total(-purse.kept)}")
        text += f": {listed(uses)}."
        if raised and purse.raised > 0 and not self.gains.eq.model.scheme_cost:
            text += " Collection is taken to cost nothing."
        return text

    def _by_class(self) -> list[str]:
        """A sentence for each class. Of many, for the best off, the worst off and the poorest."""
        split, told = self.gains.split, self.classes
        if len(told) > CLASSES_TOLD:
            worst_off = min(told, key=lambda m: split.gain[m])
            best_off = max(told, key=lambda m: split.gain[m])
            told = [m for m in told if m in (worst_off, best_off, self.gains.poorest())]
        return [self._class(m) for m in told if any(self.shows(source[m]) for source in split)]

    def _class(self, m: int) -> str:
        split, names = self.gains.split, self.gains.od.class_names
        charges = self._charges.lower()
        sources = [
            (split.time[m], "save time worth {}", "lose time worth {}"),
            (split.tolls[m], f"pay {{}} less in {charges}", f"pay {{}} in {charges}"),
            (split.other[m], f"gain {{}} {self._other}", f"lose {{}} {self._other}"),
            (split.rebate[m], "get a rebate of {}", "get {} less in rebate"),
        ]
        parts = [
            (as_loss if amount < 0 else as_gain).format(self.each(abs(amount)))
            for amount, as_gain, as_loss in sources
            if self.shows(amount)
        ]
        who = f"Travellers of class {names[m]}" if len(names) > 1 else "Travellers"
        result = self.gain_or_loss(split.gain[m], plural=True)
        text = f"{who} {result} on the mean trip: they {listed(parts)}."
        if self.shows(split.rebate[m]):
            before = self.gain_or_loss(split.before_rebate[m], plural=True)
            text += f" Before the rebate they {before}."
        return text

    @property
    def _charges(self) -> str:
        eq = self.gains.eq
        charges = ["Tolls"]
        if eq.road_trip_charge is not None:
            charges.append("charges on trips")
        charges += [f"{mode} taxes" for mode in eq.model.demand.other_taxes()]
        return listed(charges)

    @property
    def _other(self) -> str:
        if not self.gains.same_travellers:
            return "in other ways"
        by_road = np.allclose(self.gains.eq.trips, self.gains.trips)
        return "by changing route" if by_road else "by changing route or how often they drive"

    def _shares(self) -> str:
        now = self.gains.everyone
        told_by_verdict = now.better + now.worse > _NEARLY_ALL or not now.worse
        if told_by_verdict and not self.gains.rebate.any():
            return ""
        text = f"{percent(now.better)} of trips are better off and {percent(now.worse)} worse off"
        if self.gains.rebate.any():
            before = percent(self.gains.everyone_before_rebate.worse)
            text += f", rebates included. Before rebates, {before} are worse off"
        return f"{capital(text)}."

    def _worst_hit(self) -> str:
        gains, worst = self.gains, self.gains.everyone.worst_tenth
        if not self.is_loss(worst):
            return ""
        text = f"The worst-hit tenth of trips lose {self.each(-worst)} each on average"
        if len(self.classes) == 1:
            return f"{text}."
        shares = gains.worst_hit_classes()
        m = int(shares.argmax())
        return (
            f"{text}; {percent(shares[m])} of them are in class {gains.od.class_names[m]}, which "
            f"makes {percent(gains.class_trips[m] / gains.trips.sum())} of all trips."
        )

    def _if_shared(self) -> str:
        gains, each = self.gains, self.gains.purse.kept / self.gains.trips.sum()
        if not (each > 0 and self.shows(each)):
            return ""
        if (worse := percent(gains.everyone_if_shared.worse)) == percent(gains.everyone.worse):
            return ""
        return (
            f"If what the purse keeps were handed back too, at {self.each(each)} for every trip, "
            f"{worse} of trips would be worse off."
        )

    def _roads(self) -> str:
        network = self.gains.eq.model.network
        after, before = np.asarray(self.gains.eq.flow), np.asarray(self.gains.base.flow)
        order = np.argsort(before - after, kind="stable")[:_ROADS_TOLD]
        roads = [
            f"{network.link_ids[i]} (from {number(before[i], 3)} to {number(after[i], 3)} vehicles)"
            for i in order
            if after[i] - before[i] > NEGLIGIBLE * after.max()
        ]
        if not roads:
            return ""
        return f"Traffic grows most on {'links' if len(roads) > 1 else 'link'} {listed(roads)}."
