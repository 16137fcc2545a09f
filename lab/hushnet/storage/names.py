"""The names of the files in a result's folder, and which of them each kind of result has."""

SUMMARY = "summary.json"
SCENARIO = "scenario.toml"
OBSERVER_SCENARIO = "observer.toml"
CODE = {
    "model": "model.py",
    "trigger": "trigger.py",
}  # copies of the files that these sections name
STEPS = "steps.csv"
BASELINE = "baseline.json"
PARTICLES_CSV = "particles.csv"
SMOOTHED_CSV = "smoothed.csv"
CHECKPOINT = "checkpoint.msgpack"
JOURNAL = "journal.jsonl"
COMPARISON_CSV = "compare.csv"
COMPARISON_RUNS_CSV = "compare-runs.csv"
RUNS_CSV = "runs.csv"
MEANS_CSV = "means.csv"
FIRST_STUDY = "first-study.csv"
SERIES_CSV = "reconstruction.csv"
REPORT_FILES = REPORT, FIGURES = "report.html", "figures"

FUSED = "fused"  # a standing observer's one run, if its sensors share an estimate
EARLIER = "earlier"
LOCK = ".lock"

# Besides these, any result has a summary and may have a report, and a scenario may have code.
FILES_BY_KIND = {
    "run": (SCENARIO, STEPS, BASELINE, CHECKPOINT),
    "compare": (SCENARIO, COMPARISON_CSV, COMPARISON_RUNS_CSV),
    "sweep": (SCENARIO, JOURNAL, RUNS_CSV, MEANS_CSV),
    "paper": (JOURNAL, FIRST_STUDY),
    "advise": (SCENARIO, SERIES_CSV, OBSERVER_SCENARIO),
}

# Every figure that a report may draw. Any other file in figures/ is the user's.
FIGURE_NAMES = (
    *(
        "close-up",
        "smoothed",
        "whole-run",
        "energy",
        "trade-off",
        "rate",
        "bytes",
        "reconstruction",
    ),
    *("cross-entropy-rate", "cross-entropy-particles", "first-trigger", "horizons"),
    *("differences", "sensors", "map"),
)
