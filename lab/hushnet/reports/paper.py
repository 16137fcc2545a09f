"""The report of `hushnet paper`: the paper's result figures, and its claims."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hushnet.errors import InputError
from hushnet.reports import style
from hushnet.reports.page import Page
from hushnet.storage.names import FIRST_STUDY
from hushnet.storage.summaries import read_summary
from hushnet.studies.paper import terms
from hushnet.studies.paper.terms import FILTERS, LIKELIHOODS, PARTICLES, SCORES
from hushnet.studies.paper.verdicts import HOLDS, NOT_TESTED, tally
from hushnet.warning_rules import warnings_of

Entries = Sequence[Mapping[str, Any]]

COLOURS = dict(zip(FILTERS, (style.BLUE, style.VERMILION), strict=True))
EXACT: dict[str, Any] = {"color": style.INK, "lw": 1.3, "label": "exact filter"}
HORIZONS = {
    "maximiser": ("s", 9.5, "true maximiser"),
    "quantile": ("o", 7.0, "1 − c quantile"),
    "heuristic": ("^", 6.0, "first maximum, from the filter"),
}


def draw(folder: Path) -> None:
    summary = read_summary(folder)
    if not summary["complete"]:
        raise InputError(f"the study in {folder} is unfinished; run its command again to go on")
    design, claims = summary["design"], stored_claims(summary)
    if "trials" in design:
        trajectories = "each on its own trajectory"
        counted = (
            f"{design['trials']:,} trials with a new filter for each. The filter on the left "
            f"has {design['estimates']} such estimates, which are pooled"
        )
    else:  # the first release's protocol
        trajectories = "all on one trajectory"
        counted = f"{design['trajectories']:,} trajectories on each filter's own boxes"
    page = Page(folder, "The paper's studies", "Ruuskanen and Cervin's benchmark, repeated")
    page.answer(tally(claims), warnings=warnings_of(summary))
    if doubted := [claim for claim in claims if claim["verdict"] != HOLDS]:
        page.bullets(map(_finding, doubted))
    page.section("First study: error against communication")
    page.figure(
        "cross-entropy-rate",
        _against_rate(pd.read_csv(folder / FIRST_STUDY)),
        f"{design['deltas']} values of Δ from 0 to {terms.LARGEST_DELTA:g} with "
        f"N = {terms.RATE_PARTICLES}, {trajectories} of {design['steps']:,} steps.",
    )
    page.figure(
        "cross-entropy-particles",
        _against_particles(summary["against_particles"]),
        f"Δ = {terms.PARTICLES_DELTA}. Means over {design['seeds']} trajectories, "
        "with 95% intervals.",
    )
    page.section("Second study: when the first trigger comes")
    page.figure(
        "first-trigger",
        _first_trigger(summary["first_trigger"]),
        f"Left: the auxiliary filter's {design['repeats']} repeats; bands run from the 5% to the "
        f"95% quantile. Right: one filter's p_T against Monte Carlo, which is {counted}.",
    )
    page.figure(
        "horizons",
        _horizons(summary["horizons"]),
        f"N = {terms.SHOWN[1]}. Solid lines use the Monte Carlo p_T, "
        "and dashed ones that of one auxiliary filter.",
    )
    if "trials" in design:
        page.table(
            ["Δ", "c", "Gap in T_c", "Maximiser", "Heuristic minus it", "Range", "T_c kept"],
            map(_horizon_row, summary["horizons"]),
            text_columns=0,
            note=f"Means over {design['repeats']} filters, each against the pooled Monte Carlo "
            "estimate; ± is a 95% interval.",
        )
    page.section("The claims")
    page.bullets(f"{_finding(claim)} Test: {claim['test']}" for claim in claims)
    page.settings(design, "Size of the studies")
    page.write()


def stored_claims(summary: Mapping[str, Any]) -> Entries:
    """The first release passed one claim on a formula, for trials that it did not run."""
    unrun = {"verdict": NOT_TESTED, "evidence": "The paper's trials were not run.", "test": "None."}
    return [
        claim | unrun if "the binomial 90% band" in claim["evidence"] else claim
        for claim in summary["claims"]
    ]


def _finding(claim: Mapping[str, Any]) -> str:
    return f"{claim['verdict'].capitalize()}: {claim['claim']} {claim['evidence']}"


def _horizon_row(entry: Mapping[str, Any]) -> list[str]:
    gap = entry["horizon_gap"]
    return [
        str(entry["delta"]),
        str(entry["c"]),
        f"{entry['sleep_error']:.1%}",
        str(entry["maximiser"]),
        f"{gap['mean']:+.1f} ± {gap['high'] - gap['mean']:.1f}",
        f"{gap['least']:+} to {gap['most']:+}",
        f"{entry['sleep_kept']['mean']:.1%}",
    ]


def _score_panels(across: str) -> tuple[Figure, dict[str, Axes]]:
    figure, panels = style.new_figure(1, len(SCORES), height=3.5)
    for axes, title in zip(panels, SCORES.values(), strict=True):
        axes.set(title=title, xlabel=across)
    panels[0].set_ylabel("Cross-entropy")
    return figure, dict(zip(SCORES, panels, strict=True))


def _against_rate(table: pd.DataFrame) -> Figure:
    figure, panels = _score_panels("Communication rate")
    swept = table[(table["part"] == "rate") & (table["particles"] == terms.RATE_PARTICLES)]
    exact = table[(table["part"] == "exact") & (table["seed"] == table["seed"].min())]
    for score, axes in panels.items():
        for (kind, likelihood), runs in swept.groupby(["filter", "likelihood"], sort=False):
            axes.plot(
                runs["communication_rate"],
                runs[score],
                "o" if likelihood == "analytic" else "x",
                color=COLOURS[str(kind)],
                label=f"{kind}, {LIKELIHOODS[str(likelihood)]}",
                ms=2.6 if likelihood == "analytic" else 4,
                mew=0.6,
                alpha=0.75,
            )
        axes.plot(exact["communication_rate"], exact[score], **EXACT)
        axes.set_xlim(-0.03, 1.03)
    style.legend(figure)
    return figure


def _against_particles(entries: Entries) -> Figure:
    figure, panels = _score_panels("Particles N")
    exact = next(entry for entry in entries if entry["filter"] == "exact")
    for score, axes in panels.items():
        for kind, likelihood in product(FILTERS, LIKELIHOODS):
            line = [
                e[score] for e in entries if (e["filter"], e["likelihood"]) == (kind, likelihood)
            ]
            means, margins = [e["mean"] for e in line], [e["high"] - e["mean"] for e in line]
            look = "o-" if likelihood == "analytic" else "x--"
            label = f"{kind}, {LIKELIHOODS[likelihood]}"
            axes.plot(PARTICLES, means, look, color=COLOURS[kind], lw=1.2, ms=4.5, label=label)
            axes.errorbar(PARTICLES, means, margins, fmt="none", ecolor=COLOURS[kind], lw=0.9)
        axes.axhline(exact[score]["mean"], **EXACT)
        _particle_axis(axes)
    style.legend(figure)
    return figure


def _first_trigger(entries: Entries) -> Figure:
    figure, (left, right) = style.new_figure(1, 2, height=3.7, width_ratios=[3, 2])
    shown = [entry for entry in entries if "exact" in entry][-1]
    steps = range(1, len(shown["exact"]) + 1)
    for name, label, colour in (
        ("forecast", "particle filter", style.VERMILION),
        ("monte_carlo", "Monte Carlo", style.GREEN),
    ):
        band = shown[name]
        left.fill_between(steps, band["low"], band["high"], step="mid", fc=colour, alpha=0.3)
        left.step(steps, band["mean"], where="mid", color=colour, lw=1.1, label=label)
    left.plot(steps, shown["exact"], ".", color=style.INK, ms=3.5, label=EXACT["label"])
    left.set(xlabel="Step n", ylabel="p_T(n)", xlim=(0.5, 40.5), ylim=(0, None))
    left.set_title(f"Δ = {shown['delta']}, N = {shown['particles']}")
    left.legend()
    for (delta, marker), kind in product(
        zip(terms.TRIGGER_STEPS, ("o-", "s--"), strict=True), FILTERS
    ):
        errors = [e["rmse"] for e in entries if (e["delta"], e["filter"]) == (delta, kind)]
        label = f"{kind}, Δ = {delta}"
        right.plot(PARTICLES, errors, marker, color=COLOURS[kind], lw=1.2, ms=4.5, label=label)
    right.set(title="Filter against Monte Carlo", xlabel="Particles N", ylabel="RMSE of p_T")
    right.set_ylim(0, None)
    right.legend()
    _particle_axis(right)
    return figure


def _horizons(entries: Entries) -> Figure:
    figure, panels = style.new_figure(1, len(terms.TRIGGER_STEPS), height=3.7)
    for axes, delta in zip(panels, terms.TRIGGER_STEPS, strict=True):
        for entry, colour in zip(
            (e for e in entries if e["delta"] == delta), style.COLOURS, strict=False
        ):
            true, expected = entry["sleep_monte_carlo"], entry["sleep_forecast"]
            steps = range(1, len(true) + 1)
            axes.plot(steps, true, color=colour, label=f"c = {entry['c']}")
            axes.plot(steps, expected, "--", color=colour, lw=1.1)
            for name, (marker, size, _) in HORIZONS.items():
                sleep = (expected if name == "heuristic" else true)[entry[name] - 1]
                look: dict[str, Any] = {"mfc": "white" if name == "heuristic" else colour}
                axes.plot(
                    entry[name], sleep, marker, ms=size, mec=style.INK, mew=0.8, zorder=3, **look
                )
        axes.set(title=f"Δ = {delta}", xlabel="Horizon n̂", xlim=(0, None), ylim=(0, None))
    panels[0].set_ylabel("T_c, expected steps asleep")
    for marker, size, label in HORIZONS.values():
        panels[0].plot([], [], marker, ms=size, mfc="white", mec=style.INK, mew=0.8, label=label)
    style.legend(figure)
    return figure


def _particle_axis(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.set_xticks(PARTICLES, map(str, PARTICLES))
    axes.minorticks_off()
