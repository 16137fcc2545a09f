"""The commands that made the stored folders, which the tests give again."""

import re

from processes import HUSHNET, as_settings

SMALL = as_settings({"steps": 60, "filter.particles": 30})

COMPARE = ["compare", "ungm", *SMALL]
SWEEP = [
    *("sweep", "random-walk", "--vary=trigger.delta=0.2,0.3", "--seeds=3", "--workers=1"),
    *as_settings({"steps": 600, "filter.particles": 20}),
]
ESTIMATION = [
    *("sweep", "ungm", "--estimation-only", "--workers=1", *SMALL),
    "--vary=trigger.rule=innovation,coverage,send-on-delta,always",
    "--vary=filter.kind=auxiliary,hybrid,bootstrap",
]
ADVISE = [
    *("advise", "inputs/site.csv", "--column=Temp", "--tolerance=0.22", "--radio=sx1276"),
    *("--missing=-9999", "--model=damped-trend", "--set=horizon.limit=16"),
]

# The observers' settings. A fixed horizon keeps batches apart from measured times.
PAUSED = {"filter.particles": 30, "horizon.rule": "fixed", "horizon.steps": 6}
KILLED = PAUSED | {"seed": 2, "sample_time": 600.0}


def run_command(bench, *arguments):
    """What the command printed, once it has ended well."""
    process = bench.start(*HUSHNET, *arguments)
    process.ends()
    return process.said


def options_in(help_text):
    """Each option of a --help page: whether it takes a value, its choices and its default."""
    options = {}
    for entry in re.split(r"\n  (?=-)", help_text)[1:]:
        usage = re.split(r"\s{2,}", entry.strip())[0]
        choices = re.search(r"[<\[]([\w-]+(?:\|[\w-]+)+)[>\]]", usage)
        default = re.search(r"[\[(]default: ([^\]);]+)", " ".join(entry.split()))
        for flag in re.findall(r"--[\w-]+", usage):
            options[flag] = {
                "takes_value": not usage.split()[-1].startswith("--"),
                "required": "[required]" in entry,
                "choices": dict.fromkeys(choices[1].split("|") if choices else (), True),
                **({"default": default[1]} if default else {}),
            }
    return options
