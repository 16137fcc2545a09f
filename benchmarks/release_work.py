"""The work that against_release.py times inside one process, in the release or in the checkout.

python benchmarks/release_work.py FUNCTION [NUMBER ...]     prints CPU seconds
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec

import hushnet

IS_RELEASE = find_spec("hushnet.studies") is None


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def whole_run(overrides: dict[str, object] | None = None) -> float:
    hushnet.run("ungm", {**(overrides or {}), "steps": 100})  # loads the machine code
    return cpu_seconds(lambda: hushnet.run("ungm", overrides))


def protocol_alone() -> float:
    return whole_run({"trigger.rule": "always", "filter.particles": 1})


def bootstrap_step(particles: int, steps: int) -> float:
    from hushnet_observer import offline
    from hushnet_observer.models import build_model, simulate

    model = build_model("ungm", {})
    chunks = [(None, samples) for _, samples in simulate(model, 1, steps)]
    if IS_RELEASE:
        from hushnet_observer.estimator import FilterSettings
        from hushnet_protocol.boxes import Geometry
    else:
        from hushnet_observer.estimators.registry import make_estimator
        from hushnet_observer.estimators.settings import FilterSettings
        from hushnet_protocol.geometry import Geometry
    parts = model, FilterSettings(kind="bootstrap", particles=particles), Geometry.of((0.0,))

    def run() -> object:
        if IS_RELEASE:
            return offline.track(*parts, "always", 1, chunks, keep_steps=True)
        return offline.follow(make_estimator(*parts, 1), "always", chunks, keep_steps=True)

    return min(cpu_seconds(run) for _ in range(6)) / steps


def first_study(steps: int, piece: int, pieces: int) -> float:
    """One piece of every tenth setting of the first study, with all the filters run at each."""
    if IS_RELEASE:
        from hushnet.paper.design import FULL
    else:
        from hushnet.studies.paper.design import FULL

    settings: dict[object, list[str]] = {}
    for run in FULL.runs():
        if run.part in ("exact", "particles", "rate"):
            settings.setdefault((run.part, run.delta, run.particles, run.seed), []).append(run.name)
    chosen = list(settings.values())[::10][piece::pieces]
    names = [name for setting in chosen for name in setting]

    def run_all(length: int) -> Callable[[], object]:
        jobs = replace(FULL, steps=length).jobs()
        return lambda: [jobs[name]() for name in names]

    run_all(20)()
    return cpu_seconds(run_all(steps))


if __name__ == "__main__":
    print(globals()[sys.argv[1]](*map(int, sys.argv[2:])))
