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
from hushnet.studies.crew import Crew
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

    def __init__(self, problem: Problem, crew: Crew) -> None:
        """The tuning needs no model, so it starts at once."""
        self._problem, self._question = problem, problem.question
        self._steps = [tuning.own_step(column) for column in problem.log.values.T]
        self._start_tuning(crew)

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

    def entries(self, trials: Trials, shown_delay: float) -> list[Entry]:
        """`shown_delay` is for the one row that waits, if the user allows no delay."""
        limits = trials.limits
        plain = base = self.on_delta(self._question.deltas)
        rows = [plain.variant(COMPACT, {}).run(trials)]
        if not rows[0]["summary"]:
            return rows
        doze = DOZE if self._may_doze(trials, plain) else {}
        if doze:
            rows.append(plain.variant("dozing", doze).run(trials))
            if ranking.clearly_beats(rows[1], rows[0]):
                base = plain._replace(keys=plain.keys | doze)
        own_boxes = [base, *self._tuned(base)]
        curves = Scheme("curves", "Kalman boxes as curves", base.keys | doze | CURVES)
        patient = [each.delayed(limits.max_delay) for each in own_boxes]
        delayed = patient if limits.max_delay else [base.delayed(shown_delay)]
        rows += run_all(trials, [*own_boxes[1:], curves, *delayed])
        unanswered = _unacknowledged(trials, patient, rows)
        if limits.acknowledge is False:
            rows = [each | {"reference": NOT_CHOSEN} for each in rows]
        return [*rows, *unanswered, self._periodic(trials, base)]

    def _may_doze(self, trials: Trials, scheme: Scheme) -> bool:
        dozing = trials.experiment.changed(scheme.keys | DOZE)
        return not self._question.sets("link.doze") and dozing.link.dozes

    def _start_tuning(self, crew: Crew) -> None:
        problem, question = self._problem, self._question
        count = tuning.counter(problem.stand_in, problem.log.values[problem.first : problem.split])
        keys = self.on_delta(question.deltas).keys
        self._lines = {
            name: crew.start(partial(tuner, count, keys | {"trigger.rule": name}))
            for name, tuner in tuning.TUNERS.items()
        }
        self._coarser = crew.start(partial(tuning.coarser, count, keys, question.deltas))

    def _tuned(self, base: Scheme) -> Iterator[Scheme]:
        if not self._question.sets("trigger.resolution") and (coarse := self._coarser()):
            yield base.variant("coarse", coarse, "coarse values")
        for name, settings in self._lines.items():
            keys = base.keys | {"trigger.rule": name} | settings()
            yield Scheme(name, STRATEGIES[name].label, keys)

    def _periodic(self, trials: Trials, base: Scheme) -> Entry:
        periods = tuning.periods_that_hold(trials.experiment.changed(base.keys))
        for every in (*islice(periods, PERIODS_TRIED), 1):
            keys = base.keys | {"trigger.rule": "periodic", "trigger.every": every}
            label = f"periodic, every {seconds(every * trials.experiment.sample_time)}"
            entry = Scheme("periodic", label, keys).run(trials)
            largest = (entry["summary"] or {}).get("reconstruction_max_error", 0.0)
            if largest <= max(self._question.deltas) * (1 + tuning.SLACK):
                break
        return entry | {"reference": IN_HINDSIGHT}


def _unacknowledged(
    trials: Trials, schemes: Sequence[Scheme], answered: Sequence[Entry]
) -> list[Entry]:
    """They may win if the user says so, or by keeping a budget that no answered scheme can."""
    wish = trials.limits.acknowledge
    broken = min(len(ranking.broken_budgets(each)) for each in ranking.candidates(answered))
    is_needed = wish is None and broken > 0
    tried = schemes if is_needed or wish is False else schemes[:1]
    rows = run_all(trials, map(Scheme.unacknowledged, tried))
    for row in rows if is_needed else ():
        row["within_limits"] = len(ranking.broken_budgets(row)) < broken
    return rows
