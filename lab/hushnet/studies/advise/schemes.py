"""The schemes that advice compares, from the simplest to the most elaborate."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

from hushnet.studies.advise import ranking, tuning
from hushnet.studies.advise.choice import Choice, held_out_model
from hushnet.studies.advise.question import Problem
from hushnet.studies.advise.trials import Entry, PendingEntry, Trials
from hushnet.studies.advise.tuning import SchemeKeys
from hushnet.studies.compare.contenders import BEST_HORIZON, PAPERS_TRIGGER, Contender, on_link_of
from hushnet.studies.compare.links import COMPACT
from hushnet.wording import seconds
from hushnet_observer.strategies.precompute import PRECOMPUTE
from hushnet_observer.strategies.registry import STRATEGIES

SMALL_PREDICTOR, ON_DELTA = "small-predictor", "send-on-delta"
PERIODS_TRIED = 4  # a heartbeat can shift a period that holds on paper
DOZE: SchemeKeys = {"link.doze": True}
NO_ACKS: SchemeKeys = {"link.acknowledge": False}
CURVES: SchemeKeys = {
    "trigger.rule": PAPERS_TRIGGER,
    "link.strategy": PRECOMPUTE.name,
    "horizon.rule": BEST_HORIZON,
}

# Why an entry is only for reference.
PAPERS = "the paper's strategies and their baselines"
IN_HINDSIGHT = "its period keeps the tolerance on this log, and may not on the next"
NOT_CHOSEN = "you chose otherwise with --set"


class Scheme(NamedTuple):
    key: str
    label: str
    keys: SchemeKeys

    def start(self, trials: Trials) -> PendingEntry:
        return trials.start(self.key, Contender(self.label, self.keys))

    def run(self, trials: Trials) -> Entry:
        return self.start(trials)()

    def variant(self, name: str, keys: SchemeKeys, shown: str = "") -> "Scheme":
        return Scheme(f"{self.key}-{name}", f"{self.label}, {shown or name}", self.keys | keys)

    def delayed(self, delay: float) -> "Scheme":
        return self.variant("delayed", {"link.max_delay": delay}) if delay else self

    def unacknowledged(self) -> "Scheme":
        return self.variant("unacknowledged", NO_ACKS, "no acks")


def run_all(trials: Trials, schemes: Iterable[Scheme]) -> list[Entry]:
    started = [scheme.start(trials) for scheme in schemes]
    return [entry() for entry in started]


def start_papers_rows(trials: Trials, choices: Sequence[Choice]) -> Iterator[PendingEntry]:
    """Every strategy that msgpack carries.

    The local predictor runs with a smaller model too, which can win as each answer carries it.
    """
    for key, contender in on_link_of(trials.experiment.scenario).items():
        yield trials.start(key, contender)
        if key == "local-predictor" and any(each.best_small != each.best for each in choices):
            model = held_out_model(choices, [each.best_small for each in choices])
            small = Contender(f"{contender.label}, small", {**contender.overrides, "model": model})
            yield trials.start(SMALL_PREDICTOR, small)


class CompactSchemes:
    """Runs the schemes of the compact wire. The earlier ones decide which later ones are run."""

    def __init__(self, problem: Problem, trials: Trials) -> None:
        self._problem, self._trials, self._question = problem, trials, problem.question
        self._steps = [tuning.own_step(column) for column in problem.log.values.T]

    def on_delta(self, deltas: Sequence[float]) -> Scheme:
        """The simplest scheme, as advice would set it up for these tolerances."""
        chosen = {
            "filter.kind": "kalman",  # it suits these linear models, and draws nothing at random
            "trigger.resolution": tuning.resolution(self._steps, deltas),
        }
        keys = {name: value for name, value in chosen.items() if not self._question.sets(name)}
        keys |= {"link.format": COMPACT, "trigger.rule": ON_DELTA}
        widths = {} if deltas == self._question.deltas else {"trigger.delta": list(deltas)}
        return Scheme(ON_DELTA, ON_DELTA, keys | widths)

    def entries(self, shown_delay: float) -> list[Entry]:
        """`shown_delay` is for the one row that waits, if the user allows no delay."""
        trials, limits = self._trials, self._trials.limits
        plain = base = self.on_delta(self._question.deltas)
        rows = [plain.variant(COMPACT, {}).run(trials)]
        if not rows[0]["summary"]:
            return rows
        doze = DOZE if self._may_doze(plain) else {}
        if doze:
            rows.append(plain.variant("dozing", doze).run(trials))
            if ranking.clearly_beats(rows[1], rows[0]):
                base = plain._replace(keys=plain.keys | doze)
        own_boxes = [base, *self._tuned(base)]
        curves = Scheme("curves", "Kalman boxes as curves", base.keys | doze | CURVES)
        patient = [each.delayed(limits.max_delay) for each in own_boxes]
        delayed = patient if limits.max_delay else [base.delayed(shown_delay)]
        rows += run_all(trials, [*own_boxes[1:], curves, *delayed])
        unanswered = self._unacknowledged(patient, rows)
        if limits.acknowledge is False:
            rows = [each | {"reference": NOT_CHOSEN} for each in rows]
        return [*rows, *unanswered, self._periodic(base)]

    def _unacknowledged(self, schemes: Sequence[Scheme], answered: Sequence[Entry]) -> list[Entry]:
        """They may win if the user says so, or by keeping a budget that no answered scheme can."""
        wish = self._trials.limits.acknowledge
        broken = min(len(ranking.broken_budgets(each)) for each in ranking.candidates(answered))
        is_needed = wish is None and broken > 0
        tried = schemes if is_needed or wish is False else schemes[:1]
        rows = run_all(self._trials, map(Scheme.unacknowledged, tried))
        for row in rows if is_needed else ():
            row["within_limits"] = len(ranking.broken_budgets(row)) < broken
        return rows

    def _may_doze(self, scheme: Scheme) -> bool:
        dozing = self._trials.experiment.changed(scheme.keys | DOZE)
        return not self._question.sets("link.doze") and dozing.link.dozes

    def _tuned(self, base: Scheme) -> Iterator[Scheme]:
        problem, question = self._problem, self._question
        count = tuning.counter(
            self._trials.experiment, problem.log.values[problem.first : problem.split]
        )
        keys = {name: base.keys | {"trigger.rule": name} for name in tuning.TUNERS}
        tuned = {
            name: self._trials.crew.start(partial(tuner, count, keys[name]))
            for name, tuner in tuning.TUNERS.items()
        }
        is_free = not question.sets("trigger.resolution")
        if is_free and (coarse := tuning.coarser(count, base.keys, question.deltas)):
            yield base.variant("coarse", coarse, "coarse values")
        for name, settings in tuned.items():
            yield Scheme(name, STRATEGIES[name].label, keys[name] | settings())

    def _periodic(self, base: Scheme) -> Entry:
        periods = tuning.periods_that_hold(self._trials.experiment.changed(base.keys))
        for every in (*islice(periods, PERIODS_TRIED), 1):
            keys = base.keys | {"trigger.rule": "periodic", "trigger.every": every}
            label = f"periodic, every {seconds(every * self._trials.experiment.sample_time)}"
            entry = Scheme("periodic", label, keys).run(self._trials)
            largest = (entry["summary"] or {}).get("reconstruction_max_error", 0.0)
            if largest <= max(self._question.deltas) * (1 + tuning.SLACK):
                break
        return entry | {"reference": IN_HINDSIGHT}
