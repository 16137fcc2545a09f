"""What the paper says of its results, each put to a stated test."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hushnet.studies.paper.terms import FILTERS, PARTICLES_DELTA, RATE_PARTICLES, SCORES

ALL, EVENTS, SILENT = SCORES
RATE = "communication_rate"
CLOSE = 0.05  # "close" and "similar" mean within this share
HIGH_RATE = 0.6
STEEP = 0.3  # nats
PAPER_TRIALS = 100_000
_Z_95 = 1.645

Data = Mapping[str, Any]


class Claim(NamedTuple):
    claim: str
    verdict: str
    evidence: str
    test: str


def judge(rows: Sequence[Data], data: Data) -> list[Claim]:
    """`rows` are those of the first study's table."""
    table = pd.DataFrame(rows)
    swept = table[table["part"] == "rate"].set_index(["filter", "likelihood", "particles", "delta"])
    exact = table[(table["part"] == "exact") & (table["seed"] == table["seed"].min())]
    swept = swept[[RATE, *SCORES]].sort_index()
    return [
        *_on_filters(swept),
        *_on_rejection(swept),
        *_on_low_rates(swept, exact),
        _on_the_rate(data["against_particles"]),
        *_on_first_trigger(data["first_trigger"]),
        *_on_horizons(data["horizons"]),
    ]


def _verdict(*checks: object) -> str:
    return "holds" if all(checks) else "holds in part" if any(checks) else "does not hold"


def _where(swept: pd.DataFrame, **levels: object) -> pd.DataFrame:
    """The runs that match `levels`, which leave the index so that selections subtract in pairs."""
    return pd.DataFrame(swept.xs(tuple(levels.values()), level=tuple(levels)))


def _on_filters(swept: pd.DataFrame) -> Iterator[Claim]:
    gain = _where(swept, filter="bootstrap") - _where(swept, filter="auxiliary")
    wins = int((gain[ALL] > 0).sum())
    yield Claim(
        "The auxiliary filter outperforms the bootstrap filter.",
        _verdict(wins > 0.75 * len(gain)),
        f"Its cross-entropy is lower in {wins:,} of {len(gain):,} paired runs, "
        f"by {gain[ALL].mean():.3f} on average.",
        "Lower in over three quarters of the pairs.",
    )
    yield Claim(
        "Its advantage is largest at events.",
        _verdict(gain[EVENTS].mean() > gain[SILENT].mean()),
        f"It gains {gain[EVENTS].mean():.3f} at events and {gain[SILENT].mean():.3f} "
        "at silent steps.",
        "A larger mean gain at events.",
    )


def _on_rejection(swept: pd.DataFrame) -> Iterator[Claim]:
    analytic = _where(swept, likelihood="analytic")
    loss = (_where(swept, likelihood="monte-carlo") - analytic).dropna()
    analytic = analytic.reindex(loss.index)
    share = (loss[ALL] / analytic[ALL]).abs()
    yield Claim(
        "Rejection sampling comes very close to the analytic likelihood at most rates.",
        _verdict((share < CLOSE).mean() > 0.75),
        f"Cross-entropy is within {CLOSE:.0%} in {(share < CLOSE).mean():.0%} of the paired runs; "
        f"the median difference is {share.median():.1%}.",
        f"Within {CLOSE:.0%} in over three quarters of the pairs.",
    )
    high = analytic[RATE] > HIGH_RATE
    above, below = loss[SILENT][high].mean(), loss[SILENT][~high].mean()
    yield Claim(
        "At high rates, rejection sampling does worse at silent steps.",
        _verdict(above > 2 * abs(below)),
        f"There it adds {above:.3f} to the cross-entropy at rates above {HIGH_RATE}, "
        f"and {below:.3f} at lower ones.",
        "It adds more than twice as much at high rates.",
    )


def _on_low_rates(swept: pd.DataFrame, exact: pd.DataFrame) -> Iterator[Claim]:
    curves = {
        kind: _where(
            swept, filter=kind, likelihood="analytic", particles=RATE_PARTICLES
        ).reset_index()
        for kind in FILTERS
    }
    change = {
        kind: (
            runs[EVENTS][runs["delta"].between(5, 7)].mean(),
            runs[EVENTS][runs["delta"] > 10].mean(),
        )
        for kind, runs in (curves | {"exact": exact}).items()
    }
    yield Claim(
        "At very low rates, the cross-entropy at events improves steeply.",
        _verdict(*(change[kind][0] - change[kind][1] > STEEP for kind in FILTERS)),
        f"From Δ in [5, 7] to Δ above 10, with N = {RATE_PARTICLES}: "
        + "; ".join(f"{kind} {a:.2f} to {b:.2f}" for kind, (a, b) in change.items())
        + ".",
        f"A fall of over {STEEP} for each filter.",
    )
    bands = {
        kind: runs.groupby(np.minimum(runs["delta"] // 2, 5))[ALL].mean()
        for kind, runs in curves.items()
    }
    yield Claim(
        "The cross-entropy over all steps does not fall with the rate.",
        _verdict(*(means.is_monotonic_increasing for means in bands.values())),
        "From Δ below 2 to Δ above 10: "
        + "; ".join(f"{kind} {m.iloc[0]:.2f} to {m.iloc[-1]:.2f}" for kind, m in bands.items())
        + ".",
        "For each filter it rises through six bands of Δ.",
    )


def _on_the_rate(entries: Sequence[Data]) -> Claim:
    exact, *rates = (entry[RATE]["mean"] for entry in entries)
    return Claim(
        f"Δ = {PARTICLES_DELTA} gives a rate of about 0.25.",
        _verdict(all(abs(rate - 0.25) < 0.025 for rate in rates)),
        f"The particle filters give {min(rates):.3f} to {max(rates):.3f}, "
        f"and the exact filter {exact:.3f}.",
        "Within 0.025 for every filter and N.",
    )


def _on_first_trigger(entries: Sequence[Data]) -> Iterator[Claim]:
    shown = [entry for entry in entries if "exact" in entry][-1]
    forecast, counted = shown["forecast"], shown["monte_carlo"]
    wide, narrow = (_gaps(band["high"], band["low"]).sum() for band in (forecast, counted))
    # Each of the paper's trials has a filter of its own, so its counts are binomial about the mean.
    mean = np.array(counted["mean"])
    sampling = (2 * _Z_95 * np.sqrt(mean * (1 - mean) / PAPER_TRIALS)).sum()
    setting = f"At Δ = {shown['delta']} and N = {shown['particles']}"
    yield Claim(
        "The Monte Carlo estimate of p_T is tight enough to stand for the true one.",
        _verdict(sampling < wide / 5),
        f"{setting}, the binomial 90% band of {PAPER_TRIALS:,} trials is {sampling / wide:.0%} as "
        "wide as the filter's. That is for p_T averaged over filters: on one filter's own boxes, "
        f"its band is {narrow / wide:.0%} as wide.",
        "Under a fifth as wide.",
    )
    bias = _gaps(forecast["mean"], counted["mean"]).max()
    yield Claim(
        "The auxiliary filter's p_T varies more, but its mean is close to Monte Carlo's.",
        _verdict(wide > narrow, bias < 0.01),
        f"{setting}, the means differ by at most {bias:.4f}, "
        f"where p_T reaches {max(counted['mean']):.3f}.",
        "A wider band, and means within 0.01 at every step.",
    )


def _on_horizons(entries: Sequence[Data]) -> Iterator[Claim]:
    errors = [entry["sleep_error"] for entry in entries]
    yield Claim(
        "Both estimates of p_T give a similar T_c.",
        _verdict(*(error < 2 * CLOSE for error in errors)),
        f"Their largest gap averages {min(errors):.1%} to {max(errors):.1%} of the peak of T_c.",
        f"Under {2 * CLOSE:.0%} for each Δ and c.",
    )
    kept = [entry["sleep_kept"] for entry in entries]
    apart = max(abs(e["medians"]["heuristic"] - e["medians"]["maximiser"]) for e in entries)
    yield Claim(
        "The heuristic horizon comes close to the true maximiser.",
        _verdict(*(each["mean"] > 1 - CLOSE for each in kept)),
        f"It keeps at least {min(each['mean'] for each in kept):.1%} of the best T_c on average, "
        f"and {min(each['worst'] for each in kept):.1%} in the worst repeat. "
        f"The median horizons differ by up to {apart:g} steps.",
        f"Within {CLOSE:.0%} of the best T_c on average, for each Δ and c.",
    )
    held, cases = (sum(entry[name] for entry in entries) for name in ("bound_holds", "repeats"))
    yield Claim(
        "The maximiser of T_c is never before the 1 − c quantile.",
        _verdict(held == cases),
        f"True in {held:,} of {cases:,} cases.",
        "In every repeat, for each Δ and c.",
    )


def _gaps(first: Sequence[float], second: Sequence[float]) -> np.ndarray[Any, Any]:
    return np.asarray(np.abs(np.subtract(first, second)))
