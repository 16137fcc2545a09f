"""Runs of contenders on the held-out part, each as an entry of the advice's summary."""

import json
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

from hushnet.runs.energy import energy_by_use
from hushnet.runs.watch import Watch
from hushnet.scenario.experiment import Experiment
from hushnet.studies.advise.question import UserLimits
from hushnet.studies.compare.contenders import Contender
from hushnet.studies.compare.findings import BASE_USES
from hushnet.studies.compare.limits import terms_of
from hushnet.studies.compare.runs import run_contender
from hushnet.studies.crew import Crew
from hushnet_protocol.simulation.channel import Telemetry
from hushnet_protocol.simulation.ledger import Ledger

Entry = dict[str, Any]
PendingEntry = Callable[[], Entry]

PARTS = 8


class Trials:
    def __init__(self, experiment: Experiment, limits: UserLimits, crew: Crew) -> None:
        self.experiment, self.limits, self.crew = experiment, limits, crew
        self._started: dict[str, PendingEntry] = {}

    def start(self, key: str, contender: Contender) -> PendingEntry:
        """Settings that were run before are not run again."""
        identity = json.dumps(contender.overrides, sort_keys=True)
        if identity not in self._started:
            job = partial(_measure, self.experiment, self.limits, key, contender)
            self._started[identity] = self.crew.start(job)
        return lambda: self._started[identity]() | {"key": key, "label": contender.label}


def _measure(experiment: Experiment, limits: UserLimits, key: str, contender: Contender) -> Entry:
    ledgers: dict[int, Ledger] = {}  # the last one in each part

    def note(telemetry: Telemetry) -> None:
        part = max(telemetry.ledger.samples - 1, 0) * PARTS // experiment.steps
        ledgers[min(part, PARTS - 1)] = telemetry.ledger

    run = run_contender(experiment, key, contender, Watch(on_telemetry=note))
    plain = {"link.max_delay": 0.0, "link.acknowledge": True, **run.overrides}
    under_limits = experiment.changed(limits.keys)
    entry = asdict(run) | terms_of(under_limits, plain, [run.summary] if run.summary else [])
    spent = [_avoidable(ledgers[i], experiment) if i in ledgers else 0.0 for i in range(PARTS)]
    by_part = [b - a for a, b in pairwise(accumulate(spent, max, initial=0.0))]
    return entry | {"energy_by_part_j": by_part if run.summary else None, "reference": None}


def _avoidable(ledger: Ledger, experiment: Experiment) -> float:
    uses = energy_by_use(ledger, experiment)
    return sum(joules for use, joules in uses.items() if use not in BASE_USES)
