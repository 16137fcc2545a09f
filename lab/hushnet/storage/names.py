"""The names of the files in a result's folder."""

SUMMARY = "summary.json"
SCENARIO = "scenario.toml"
STEPS = "steps.csv"
BASELINE = "baseline.json"
MODEL = "model.py"
EARLIER = "earlier"
REPORT_FILES = ("report.html", "figures")
