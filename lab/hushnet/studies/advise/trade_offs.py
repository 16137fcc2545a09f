"""What relaxing a limit would buy, and how far one must be relaxed to fit the network."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence

from hushnet.scenario.schema import DAY
from hushnet.studies.advise import ranking
from hushnet.studies.advise.schemes import NO_ACKS, CompactSchemes, Scheme
from hushnet.studies.advise.trials import Entry, Trials
from hushnet.studies.advise.tuning import Keys, tidy
from hushnet.studies.compare.contenders import USUAL_DELAY
from hushnet.studies.compare.links import COMPACT
from hushnet.wording import ContenderSummary
from hushnet_observer.strategies.registry import STRATEGIES
from hushnet_protocol.limits import MAX_SPAN

HOUR = 3600
DELAYS = (1, 5, 15, 60, 300, 900, 1800, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 7 * DAY)
WIDENINGS = [factor * 10**power for power in range(3) for factor in (1.5, 2, 3, 4, 6, 10)]
MORE_DELAY, WIDER = 4, 2  # factors on the user's limits


def longer_delay(trials: Trials) -> float:
    """A round number of seconds, well beyond the user's limit and the sample period."""
    least = max(USUAL_DELAY * trials.experiment.sample_time, MORE_DELAY * trials.limits.max_delay)
    return float(next((each for each in DELAYS if each >= least), tidy(min(least, 1e12))))


def relaxations(trials: Trials, best: Entry, entries: Sequence[Entry]) -> Iterator[Entry]:
    """The recommended scheme with one limit relaxed. Each entry has the `option` for that.

    Boxes from the observer need a prompt answer, so the cheapest scheme that needs none stands in.
    """
    deltas = [tidy(WIDER * delta) for delta in trials.experiment.geometry.delta]
    yield _changed(trials, best, {"trigger.delta": deltas}, _tolerance_option(deltas))
    rivals = (best, *sorted(ranking.candidates(entries), key=ranking.energy))
    if patient := next(filter(_can_wait, rivals), None):
        delay = longer_delay(trials)
        yield _changed(trials, patient, {"link.max_delay": delay}, _delay_option(delay))
        if patient["acknowledged"]:
            yield _changed(trials, patient, NO_ACKS, "--set link.acknowledge=false")


def remedies(trials: Trials, schemes: CompactSchemes, best: Entry) -> list[str]:
    """The least tolerance, and the least delay, at which send-on-delta keeps every budget.

    If the recommendation keeps them only by giving up acknowledgements, it is to get those back.
    """
    is_over = bool(ranking.broken_budgets(best))
    gave_up = not best["acknowledged"] and trials.limits.acknowledge is None
    if not (is_over or gave_up) or best["wire"] != COMPACT:
        return []
    acknowledged = best["acknowledged"] or not is_over
    deltas, limit = list(trials.experiment.geometry.delta), trials.limits.max_delay

    def fits(widths: Sequence[float], delay: float, more: Keys) -> bool:
        scheme = schemes.on_delta(widths).delayed(delay)
        scheme = scheme if acknowledged else scheme.unacknowledged()
        entry = scheme._replace(keys=scheme.keys | more).run(trials)
        return bool(entry["summary"]) and not ranking.broken_budgets(entry)

    def search(more: Keys) -> Iterator[str]:
        def widened(factor: float) -> list[float]:
            return [tidy(factor * delta) for delta in deltas]

        if factor := _least(WIDENINGS, lambda factor: fits(widened(factor), limit, more)):
            yield _tolerance_option(widened(factor))
        longer = [delay for delay in DELAYS if delay > limit]
        if delay := _least(longer, lambda delay: fits(deltas, delay, more)):
            yield _delay_option(delay)

    # Heartbeats alone can break a budget, and then only fewer of them help.
    rare, option = {"link.max_silence": MAX_SPAN}, f"--set link.max_silence={MAX_SPAN}"
    if found := list(search({})):
        return found
    return [option] if fits(deltas, limit, rare) else [f"{each} {option}" for each in search(rare)]


def _least(options: Sequence[float], fits: Callable[[float], bool]) -> float | None:
    """By bisection. The option that it returns has been tried."""
    place = bisect_left(options, True, key=fits)
    return options[place] if place < len(options) else None


def _can_wait(entry: ContenderSummary) -> bool:
    return entry["wire"] == COMPACT and entry["overrides"]["trigger.rule"] in STRATEGIES


def _changed(trials: Trials, entry: ContenderSummary, keys: Keys, option: str) -> Entry:
    scheme = Scheme(entry["key"], entry["label"], entry["overrides"] | keys)
    return scheme.run(trials) | {"option": option}


def _tolerance_option(deltas: Sequence[float]) -> str:
    return " ".join(f"--tolerance {delta:.12g}" for delta in deltas)


def _delay_option(delay: float) -> str:
    return f"--max-delay {delay:.12g}"
