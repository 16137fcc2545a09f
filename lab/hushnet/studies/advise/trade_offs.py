"""What relaxing a limit would buy, and how far one must be relaxed to fit the network."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence

from hushnet.scenario.schema import DAY
from hushnet.studies.advise import ranking
from hushnet.studies.advise.schemes import NO_ACKS, CompactSchemes, Scheme
from hushnet.studies.advise.trials import Entry, PendingEntry, Trials
from hushnet.studies.advise.tuning import SchemeKeys, tidy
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


def start_relaxations(
    trials: Trials, best: Entry, entries: Sequence[Entry]
) -> Iterator[PendingEntry]:
    """The recommended scheme with one limit relaxed. Each entry has the `option` for that.

    Boxes from the observer need a prompt answer, so the cheapest scheme that needs none stands in.
    """
    yield _widened(trials, best, WIDER)
    rivals = (best, *sorted(ranking.within_limits(entries), key=ranking.energy))
    if patient := next(filter(_can_wait, rivals), None):
        delay = longer_delay(trials)
        yield _changed(trials, patient, {"link.max_delay": delay}, _delay_option(delay))
        if patient["acknowledged"]:
            yield _changed(trials, patient, NO_ACKS, "--set link.acknowledge=false")


def remedies(trials: Trials, schemes: CompactSchemes, best: Entry) -> list[str]:
    """The least tolerance, and the least delay, at which send-on-delta keeps every budget.

    Send-on-delta has nothing to tune, so advice with one of these options is sure to fit.
    """
    acknowledged = _mode_to_fit(trials, best)
    if acknowledged is None or best["wire"] != COMPACT:
        return []
    deltas, limit = list(trials.experiment.geometry.delta), trials.limits.max_delay

    def fits(widths: Sequence[float], delay: float, more: SchemeKeys) -> bool:
        scheme = schemes.on_delta(widths).delayed(delay)
        scheme = scheme if acknowledged else scheme.unacknowledged()
        return _fits(scheme._replace(keys=scheme.keys | more).run(trials))

    def search(more: SchemeKeys) -> Iterator[str]:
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


def nearest_fit(trials: Trials, best: Entry, entries: Sequence[Entry]) -> Entry | None:
    """The scheme nearest to the budgets, at the least tolerance at which it keeps them.

    That is often far below send-on-delta's. It is no promise, as advice tunes for each tolerance.
    """
    acknowledged = _mode_to_fit(trials, best)
    if acknowledged is None:
        return None
    nearest = ranking.nearest_to_budgets(entries, acknowledged=acknowledged) or best
    factor = _least(WIDENINGS, lambda factor: _fits(_widened(trials, nearest, factor)()))
    return _widened(trials, nearest, factor)() if factor else None


def _mode_to_fit(trials: Trials, best: Entry) -> bool | None:
    """Whether a remedy is to have acknowledgements, or None if no remedy is needed.

    If the recommendation keeps the budgets only by giving them up, a remedy gets them back.
    """
    if ranking.broken_budgets(best):
        return bool(best["acknowledged"])
    return True if not best["acknowledged"] and trials.limits.acknowledge is None else None


def _fits(entry: Entry) -> bool:
    return bool(entry["summary"]) and not ranking.broken_budgets(entry)


def _least(options: Sequence[float], fits: Callable[[float], bool]) -> float | None:
    """By bisection. The option that it returns has been tried."""
    place = bisect_left(options, True, key=fits)
    return options[place] if place < len(options) else None


def _can_wait(entry: ContenderSummary) -> bool:
    return entry["wire"] == COMPACT and entry["overrides"]["trigger.rule"] in STRATEGIES


def _widened(trials: Trials, entry: ContenderSummary, factor: float) -> PendingEntry:
    deltas = [tidy(factor * delta) for delta in trials.experiment.geometry.delta]
    return _changed(trials, entry, {"trigger.delta": deltas}, _tolerance_option(deltas))


def _changed(
    trials: Trials, entry: ContenderSummary, keys: SchemeKeys, option: str
) -> PendingEntry:
    changed = Scheme(entry["key"], entry["label"], entry["overrides"] | keys).start(trials)
    return lambda: changed() | {"option": option}


def _tolerance_option(deltas: Sequence[float]) -> str:
    return " ".join(f"--tolerance {delta:.12g}" for delta in deltas)


def _delay_option(delay: float) -> str:
    return f"--max-delay {delay:.12g}"
