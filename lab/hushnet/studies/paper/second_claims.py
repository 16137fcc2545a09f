"""What the paper says of its second study, each put to a stated test."""

from collections.abc import Iterator, Sequence

import numpy as np

from hushnet.studies.paper.terms import PAPER_TRIALS
from hushnet.studies.paper.verdicts import CLOSE, NOT_TESTED, Claim, Data, span, verdict

TIGHT = 0.2  # of the width of the filter's band
FEWEST_ESTIMATES = 20  # of which a 90% band can be drawn


def judge_second_study(first_trigger: Sequence[Data], horizons: Sequence[Data]) -> list[Claim]:
    """The arguments are the summary's lists of those names."""
    shown = [entry for entry in first_trigger if "exact" in entry][-1]
    return [
        _on_monte_carlo(shown),
        _on_the_forecast(shown),
        _on_sleep(horizons),
        *_on_horizons(horizons),
    ]


def _width(band: Data) -> float:
    return float(np.subtract(band["high"], band["low"]).sum())


def _on_monte_carlo(shown: Data) -> Claim:
    claim = "The Monte Carlo estimate of p_T is tight enough to stand for the true one."
    test = (
        f"At least {FEWEST_ESTIMATES} estimates of {PAPER_TRIALS:,} trials, with a new filter for "
        f"each trial. Their 90% band is under {TIGHT:.0%} as wide as the filter's, and each is "
        f"within {CLOSE} of the others' mean in total variation."
    )
    size = f"{shown['estimates']} estimates of {shown['trials']:,} trials"
    if shown["trials"] < PAPER_TRIALS or shown["estimates"] < FEWEST_ESTIMATES:
        return Claim(claim, NOT_TESTED, f"This study has only {size}.", test)
    ratio = _width(shown["monte_carlo"]) / _width(shown["forecast"])
    distance = shown["total_variation"]
    return Claim(
        claim,
        verdict([ratio < TIGHT, distance["worst_estimate"] < CLOSE]),
        f"At Δ = {shown['delta']} and N = {shown['particles']}, the band of {size} is {ratio:.0%} "
        f"as wide as the filter's. Each is within {distance['worst_estimate']:.3f} of the others' "
        f"mean, and the pooled estimate is {distance['exact']:.3f} from the exact filter's p_T.",
        test,
    )


def _on_the_forecast(shown: Data) -> Claim:
    wide, narrow = _width(shown["forecast"]), _width(shown["monte_carlo"])
    distance = shown["total_variation"]
    return Claim(
        "The auxiliary filter's p_T varies more, but its mean is close to Monte Carlo's.",
        verdict([wide > narrow, distance["means"] < CLOSE]),
        f"At Δ = {shown['delta']} and N = {shown['particles']}, its band is {wide / narrow:.1f} "
        f"times as wide. The means are {distance['means']:.3f} apart in total variation, and a "
        f"single filter is {distance['one_filter']:.3f} from Monte Carlo on average.",
        f"A wider 90% band, and means within {CLOSE} in total variation.",
    )


def _on_sleep(entries: Sequence[Data]) -> Claim:
    errors = [entry["sleep_error"] for entry in entries]
    similar = [error < CLOSE for error in errors]
    return Claim(
        "Both estimates of p_T give a similar T_c.",
        verdict(similar),
        f"One filter's largest gap from the pooled estimate averages {span(errors, '.1%')} of the "
        f"peak of T_c, and is under {CLOSE:.0%} in {sum(similar)} of {len(similar)} settings. "
        f"Against trajectories on its own boxes, the gap is "
        f"{span((entry['sleep_error_own_boxes'] for entry in entries), '.1%')}.",
        f"Against the pooled estimate, under {CLOSE:.0%} on average, for each Δ and c.",
    )


def _on_horizons(entries: Sequence[Data]) -> Iterator[Claim]:
    gaps, kept = ([entry[name] for entry in entries] for name in ("horizon_gap", "sleep_kept"))
    near = [e["horizon_gap"]["median_size"] <= max(1, CLOSE * e["maximiser"]) for e in entries]
    yield Claim(
        "The heuristic horizon comes close to the true maximiser.",
        verdict([*near, *(each["mean"] > 1 - CLOSE for each in kept)]),
        f"The median paired gap is {span((gap['median_size'] for gap in gaps), 'g')} steps, which "
        f"is close in {sum(near)} of {len(near)} settings. Single gaps run from "
        f"{min(gap['least'] for gap in gaps):+} to {max(gap['most'] for gap in gaps):+}. "
        f"The heuristic keeps at least {min(each['mean'] for each in kept):.1%} of the best T_c on "
        f"average, and {min(each['worst'] for each in kept):.1%} in the worst repeat.",
        f"For each Δ and c: a median gap within {CLOSE:.0%} of the maximiser or one step, and "
        f"within {CLOSE:.0%} of the best T_c on average.",
    )
    held = sum(entry["bound_holds"] + entry["bound_holds_monte_carlo"] for entry in entries)
    cases = sum(entry["repeats"] + entry["estimates"] for entry in entries)
    yield Claim(
        "The maximiser of T_c is never before the 1 − c quantile.",
        verdict([held == cases]),
        f"True in {held:,} of {cases:,} cases. It is a theorem, so this checks the arithmetic.",
        "For every filter's p_T and every Monte Carlo estimate, at each Δ and c.",
    )
