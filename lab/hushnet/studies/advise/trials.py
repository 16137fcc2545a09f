"""Runs of contenders on the held-out part, each as an entry of the advice's summary."""

import json
from dataclasses import asdict
from itertools import accumulate, pairwise
from typing import Any

from hushnet.runs.energy import energy_by_use
from hushnet.runs.watch import Watch
from hushnet.scenario.experiment import Experiment
from hushnet.studies.advise.question import Limits
from hushnet.studies.compare.contenders import Contender
from hushnet.studies.compare.findings import BASE_USES
from hushnet.studies.compare.limits import terms_of
from hushnet.studies.compare.runs import run_contender
from hushnet_protocol.simulation.channel import Telemetry

Entry = dict[str, Any]

PARTS = 8


class Trials:
    def __init__(self, experiment: Experiment, limits: Limits) -> None:
        self.experiment, self.limits = experiment, limits
        self._under_limits = experiment.changed(limits.keys)
        self._done: dict[str, Entry] = {}

    def run(self, key: str, contender: Contender) -> Entry:
        """Settings that were run before are not run again."""
        identity = json.dumps(contender.overrides, sort_keys=True)
        if identity not in self._done:
            self._done[identity] = self._measure(key, contender)
        return self._done[identity] | {"key": key, "label": contender.label}

    def _measure(self, key: str, contender: Contender) -> Entry:
        experiment, spent = self.experiment, [0.0] * PARTS

        def note(telemetry: Telemetry) -> None:
            part = max(telemetry.ledger.samples - 1, 0) * PARTS // experiment.steps
            spent[min(part, PARTS - 1)] = _avoidable(energy_by_use(telemetry.ledger, experiment))

        run = run_contender(experiment, key, contender, Watch(on_telemetry=note))
        plain = {"link.max_delay": 0.0, "link.acknowledge": True, **run.overrides}
        entry = asdict(run) | terms_of(
            self._under_limits, plain, [run.summary] if run.summary else []
        )
        by_part = [b - a for a, b in pairwise(accumulate(spent, max, initial=0.0))]
        return entry | {"energy_by_part_j": by_part if run.summary else None, "reference": None}


def _avoidable(uses: dict[str, float]) -> float:
    return sum(joules for use, joules in uses.items() if use not in BASE_USES)
