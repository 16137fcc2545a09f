"""What the paper says of its first study, each put to a stated test.

The tests use the runs of the paper's two figures: N = 100 at every Δ, and every N at Δ = 2.5.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd

from hushnet.studies.paper.terms import (
    FILTERS,
    LIKELIHOODS,
    PARTICLES_DELTA,
    RATE_PARTICLES,
    SCORES,
)
from hushnet.studies.paper.verdicts import CLOSE, Claim, Data, span, verdict
from hushnet.studies.statistics import mean_interval
from hushnet_observer.state_space import Array

ALL, EVENTS, SILENT = SCORES
RATE = "communication_rate"
MOST = 0.75  # of the range of rates
HIGH_RATE, LOW_RATE = 0.6, 0.1
RATE_BANDS = (0.0, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 1.0)
STEEP = 0.3  # nats
STATED_RATE = 0.25

Curves = Mapping[tuple[str, str], pd.DataFrame]  # by filter and likelihood


def judge_first_study(rows: Sequence[Data]) -> list[Claim]:
    """`rows` are those of the first study's table."""
    table = pd.DataFrame(rows)
    swept, exact = table[table["part"] == "rate"], table[table["part"] == "exact"]
    by_rate = _curves(swept[swept["particles"] == RATE_PARTICLES])
    by_count = _curves(table[table["part"] == "particles"])
    return [
        *_on_filters(by_rate, by_count, _curves(swept)),
        *_on_rejection(by_rate),
        _on_rare_events(by_rate, exact[exact["seed"] == exact["seed"].min()]),
        _on_all_steps(by_rate),
        _on_the_rate(by_count, exact[exact["delta"] == PARTICLES_DELTA]),
    ]


def rate_weights(rates: Array) -> Array:
    """The share of the range of rates that lies nearest to each one.

    Even steps in Δ crowd the runs at low rates, so a count of runs says little about "most rates".
    """
    distinct, place, copies = np.unique(rates, return_inverse=True, return_counts=True)
    if len(distinct) == 1:
        return np.full(len(rates), 1 / len(rates))
    edges = np.concatenate([distinct[:1], (distinct[1:] + distinct[:-1]) / 2, distinct[-1:]])
    return np.asarray((np.diff(edges) / copies / np.ptp(distinct))[place])


def _over_rates(values: "pd.Series[float] | pd.Series[bool]", runs: pd.DataFrame) -> float:
    """The mean of `values` over the range of their runs' rates."""
    return float(values.to_numpy(float) @ rate_weights(runs[RATE][values.index].to_numpy()))


def _curves(table: pd.DataFrame) -> Curves:
    """Indexed by setting and trajectory, so that two curves subtract in pairs."""
    runs = table.set_index(["particles", "delta", "seed"]).sort_index()
    return {
        (kind, likelihood): runs[(runs["filter"] == kind) & (runs["likelihood"] == likelihood)][
            [RATE, *SCORES]
        ].astype(float)
        for kind, likelihood in product(FILTERS, LIKELIHOODS)
    }


def _gains(curves: Curves) -> dict[str, pd.DataFrame]:
    """For each likelihood, how much lower the auxiliary filter scores, and its excess at events."""
    gains = {each: curves["bootstrap", each] - curves["auxiliary", each] for each in LIKELIHOODS}
    return {each: gain.assign(excess=gain[EVENTS] - gain[SILENT]) for each, gain in gains.items()}


def _on_filters(by_rate: Curves, by_count: Curves, swept: Curves) -> Iterator[Claim]:
    def is_positive(column: str) -> tuple[str, str]:
        shares = [
            _over_rates(gain[column].dropna() > 0, by_rate["auxiliary", likelihood])
            for likelihood, gain in _gains(by_rate).items()
        ]
        clear = [
            (mean_interval(seeds).low or 0) > 0
            for gain in _gains(by_count).values()
            for _, seeds in gain[column].groupby("particles")
        ]
        return verdict([*(share > MOST for share in shares), *clear]), (
            f"over {span(shares, '.0%')} of the range of rates, and beyond its interval in "
            f"{sum(clear)} of {len(clear)} settings at Δ = {PARTICLES_DELTA}"
        )

    test = (
        f"For each likelihood: over {MOST:.0%} of the range of rates, and for each N at "
        f"Δ = {PARTICLES_DELTA} by more than the paired 95% interval."
    )
    gain = pd.concat(_gains(swept).values())
    found, where = is_positive(ALL)
    yield Claim(
        "The auxiliary filter outperforms the bootstrap filter.",
        found,
        f"Its cross-entropy is lower {where}. In the whole sweep it is lower in "
        f"{(gain[ALL] > 0).sum():,} of {len(gain):,} pairs, by {gain[ALL].mean():.3f} on average.",
        f"A lower cross-entropy. {test}",
    )
    found, where = is_positive("excess")
    yield Claim(
        "Its advantage is largest at events.",
        found,
        f"The gain is larger at events {where}. In the whole sweep it averages "
        f"{gain[EVENTS].mean():.3f} at events and {gain[SILENT].mean():.3f} at silent steps.",
        f"A larger gain at events than at silent steps. {test}",
    )


def _on_rejection(by_rate: Curves) -> Iterator[Claim]:
    shares, added = {}, {}
    for kind in FILTERS:
        analytic = by_rate[kind, "analytic"]
        loss = by_rate[kind, "monte-carlo"] - analytic
        shares[kind] = _over_rates((loss[ALL] / analytic[ALL]).abs() < CLOSE, analytic)
        silent = loss[SILENT].dropna()
        high = analytic[RATE][silent.index] > HIGH_RATE
        if high.any() and not high.all():
            added[kind] = _over_rates(silent[high], analytic), _over_rates(silent[~high], analytic)
    yield Claim(
        "Rejection sampling comes very close to the analytic likelihood at most rates.",
        verdict(share > least for share in shares.values() for least in (0.5, MOST)),
        f"The share of the range of rates with a cross-entropy within {CLOSE:.0%}: "
        + "; ".join(f"{kind} {share:.0%}" for kind, share in shares.items())
        + ".",
        f"Within {CLOSE:.0%} over {MOST:.0%} of the range of rates, for each filter. "
        "Over half holds in part.",
    )
    yield Claim(
        "At high rates, rejection sampling does worse at silent steps.",
        verdict(above > 2 * abs(below) for above, below in added.values()),
        f"What it adds there at rates above {HIGH_RATE}, and below: "
        + ("; ".join(f"{k} {a:.3f} and {b:.3f}" for k, (a, b) in added.items()) or "too few runs")
        + ".",
        "For each filter it adds more than twice as much at high rates, averaged over the rate.",
    )


def _on_rare_events(by_rate: Curves, exact: pd.DataFrame) -> Claim:
    ends = {}
    for name, runs in {**_named(by_rate), "exact": exact}.items():
        scores = runs[runs[RATE] < LOW_RATE].sort_values(RATE)[EVENTS]
        if len(scores) > 1:
            quarter = math.ceil(len(scores) / 4)
            ends[name] = scores.iloc[-quarter:].mean(), scores.iloc[:quarter].mean()
    return Claim(
        "At very low rates, the cross-entropy at events improves steeply.",
        verdict(a - b > STEEP for name, (a, b) in ends.items() if name != "exact"),
        f"As the rate falls below {LOW_RATE}: "
        + "; ".join(f"{name} {a:.2f} to {b:.2f}" for name, (a, b) in ends.items())
        + ".",
        f"Among runs with rates below {LOW_RATE}, a fall of over {STEEP} from the highest quarter "
        "to the lowest, for each filter and likelihood.",
    )


def _on_all_steps(by_rate: Curves) -> Claim:
    bands = {
        name: runs[ALL].groupby(pd.cut(runs[RATE], RATE_BANDS), observed=True).mean().to_numpy()
        for name, runs in _named(by_rate).items()
    }
    rises = [-np.diff(means) for means in bands.values()]  # towards the lower rate
    return Claim(
        "The cross-entropy over all steps does not fall with the rate.",
        verdict((each >= 0).all() for each in rises),
        "From the highest band of rates to the lowest: "
        + "; ".join(f"{name} {means[-1]:.2f} to {means[0]:.2f}" for name, means in bands.items())
        + f". From one band to the next it changes by {span(np.concatenate(rises), '+.3f')}.",
        "For each filter and likelihood, no fall from one band of rates to the next lower. "
        f"The bands meet at {', '.join(map(str, RATE_BANDS[1:-1]))}.",
    )


def _on_the_rate(by_count: Curves, exact: pd.DataFrame) -> Claim:
    rates = [rate for runs in by_count.values() for rate in runs[RATE].groupby("particles").mean()]
    close = [abs(rate / STATED_RATE - 1) < CLOSE for rate in rates]
    return Claim(
        f"Δ = {PARTICLES_DELTA} gives a rate of about {STATED_RATE}.",
        verdict(close),
        f"The particle filters give {span(rates, '.3f')}, which is within {CLOSE:.0%} in "
        f"{sum(close)} of {len(close)} settings. The exact filter gives {exact[RATE].mean():.3f}.",
        f"Within {CLOSE:.0%} for each filter, likelihood and N.",
    )


def _named(curves: Curves) -> dict[str, pd.DataFrame]:
    return {f"{kind}, {LIKELIHOODS[each]}": runs for (kind, each), runs in curves.items()}
