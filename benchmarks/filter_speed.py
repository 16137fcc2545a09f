"""Filter speed on ungm, beside the package `particles` and a jitted JAX scan.

    pip install --no-deps -r benchmarks/requirements.txt
    python benchmarks/filter_speed.py

Contenders take turns on one core. Each figure is the least CPU time per step over the rounds.
"""

import argparse
import itertools
import os
import time
from collections.abc import Callable

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import numpy as np

import hushnet
from hushnet_observer.estimators.registry import make_estimator
from hushnet_observer.estimators.settings import FilterSettings
from hushnet_observer.models import build_model, load_model, simulate
from hushnet_observer.offline import estimate, follow
from hushnet_observer.triggers import innovation
from hushnet_protocol.geometry import Geometry

UNGM_FILE = """
import numpy as np

x0, P0, Q, R = 0.0, 1.0, 1.0, 0.1

def f(x, k):
    return x * (0.5 + 25.0 / (1.0 + x * x)) + 8.0 * np.cos(1.2 * k)

def h(x, k):
    return 0.05 * x * x
"""
UNGM = build_model("ungm", {})
STEPS = {100: 4000, 1_000: 1000, 100_000: 100}

Run = Callable[[], object]


def hushnet_bootstrap(model, n: int, samples) -> Run:
    settings, always = FilterSettings(kind="bootstrap", particles=n), Geometry.of((0.0,))
    chunks = [(None, samples)]
    return lambda: follow(
        make_estimator(model, settings, always, 1), "always", chunks, keep_steps=True
    ).mean[:, 0]


def particles_bootstrap(n: int, samples) -> Run:
    import particles
    from particles import distributions, state_space_models

    functions: dict = {}
    exec(UNGM_FILE, functions)

    class Ungm(state_space_models.StateSpaceModel):
        def PX0(self):
            return distributions.Normal()

        def PX(self, t, xp):
            return distributions.Normal(loc=functions["f"](xp, t - 1))

        def PY(self, t, xp, x):
            return distributions.Normal(loc=functions["h"](x, t), scale=0.1**0.5)

    def run():
        model = state_space_models.Bootstrap(ssm=Ungm(), data=samples[:, 0])
        smc = particles.SMC(fk=model, N=n, resampling="systematic", ESSrmin=1.1, collect="off")
        return np.array([smc.W @ smc.X for _ in smc])

    return run


def jax_bootstrap(n: int, samples) -> Run:
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def step(x, inputs):
        y, k, key = inputs
        offset_key, noise_key = jax.random.split(key)
        weights = jax.nn.softmax(-5.0 * (y - 0.05 * x * x) ** 2)
        mean = weights @ x
        # Systematic resampling by counting, which is faster here than a binary search.
        ends = (jnp.cumsum(weights) * n + jax.random.uniform(offset_key)).astype(jnp.int32)
        x = x[jnp.cumsum(jnp.zeros(n, jnp.int32).at[ends[:-1]].add(1, mode="drop"))]
        x = x * (0.5 + 25.0 / (1.0 + x * x)) + 8.0 * jnp.cos(1.2 * k)
        return x + jax.random.normal(noise_key, (n,)), mean

    @jax.jit
    def scan(key, y):
        keys = jax.random.split(key, len(y) + 1)
        start = jax.random.normal(keys[0], (n,))
        return jax.lax.scan(step, start, (y, jnp.arange(len(y)), keys[1:]))[1]

    return lambda: np.asarray(scan(jax.random.key(1), samples[:, 0]))


def race(runs: dict[str, Run], steps: int, rounds: int) -> dict[str, float]:
    """Microseconds per step. The first round, which compiles, never wins."""
    best = dict.fromkeys(runs, float("inf"))
    for _, (name, run) in itertools.product(range(rounds + 1), runs.items()):
        start = time.process_time()
        run()
        best[name] = min(best[name], (time.process_time() - start) / steps * 1e6)
    return best


def print_table(heading: str, columns, rows: dict[str, list[str]]) -> None:
    print(f"\n| {heading} | " + " | ".join(columns) + " |\n" + "|---" * (len(columns) + 1) + "|")
    for name, cells in rows.items():
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


def against_other_tools(rounds: int) -> None:
    plain = load_model(UNGM_FILE, "ungm.py", {})
    compiled = load_model(UNGM_FILE + "compiled = True", "ungm.py", {})
    rows: dict[str, list[str]] = {}
    for n, steps in STEPS.items():
        _, samples = next(simulate(UNGM, 1, steps))
        runs = {
            "`particles`": particles_bootstrap(n, samples),
            "JAX `scan`": jax_bootstrap(n, samples),
            "hushnet, built-in model": hushnet_bootstrap(UNGM, n, samples),
            "hushnet, model file with `compiled = True`": hushnet_bootstrap(compiled, n, samples),
            "hushnet, plain NumPy model file": hushnet_bootstrap(plain, n, samples),
        }
        # With the most particles, equal work gives equal means.
        if n == max(STEPS) and np.ptp([run() for run in runs.values()], axis=0).mean() > 0.25:
            raise SystemExit("The contenders' estimates disagree.")
        times = race(runs, steps, rounds)
        for name, value in times.items():
            rows.setdefault(name, []).append(f"{value:,.1f} ({times['`particles`'] / value:.1f}×)")
    print_table("Bootstrap step, µs (speed-up)", [f"N = {n:,}" for n in STEPS], rows)


def whole_run(rounds: int) -> None:
    """The same filter with all that surrounds it: the sensor, the wire, the ledger and scores."""
    n, steps = 10_000, 2000
    _, samples = next(simulate(UNGM, 1, steps))
    keys = {"trigger.rule": "always", "filter.kind": "bootstrap", "filter.particles": n}
    runs = {
        "`particles`": particles_bootstrap(n, samples),
        "hushnet, the filter alone": hushnet_bootstrap(UNGM, n, samples),
        "`hushnet.run`, every sample sent": lambda: hushnet.run("ungm", keys | {"steps": steps}),
    }
    times = race(runs, steps, rounds)
    rows = {name: [f"{t:,.1f} ({times['`particles`'] / t:.1f}×)"] for name, t in times.items()}
    print_table("Bootstrap step, µs (speed-up)", [f"N = {n:,}"], rows)


def between_filters(rounds: int) -> None:
    geometry, steps, counts = Geometry.of((2.5,)), 4000, (100, 400)
    filters = {
        "bootstrap": {"kind": "bootstrap"},
        "hybrid": {"kind": "hybrid"},
        "auxiliary, mixture": {},
        "auxiliary, truncated": {"proposal": "truncated"},
    }

    def offline(settings: FilterSettings) -> Run:
        return lambda: estimate(make_estimator(UNGM, settings, geometry, 1), "innovation", steps)

    def planning(settings: FilterSettings) -> Run:
        estimator = make_estimator(UNGM, settings, geometry, 1)

        def run():
            belief = estimator.prior()
            for _ in range(steps):
                belief = estimator.plan_box(belief, innovation).if_silent

        return run

    rows: dict[str, list[str]] = {name: [] for name in filters}
    for make, n in itertools.product((offline, planning), counts):
        runs = {name: make(FilterSettings(particles=n, **keys)) for name, keys in filters.items()}
        for name, value in race(runs, steps, rounds).items():
            rows[name].append(f"{value:.1f}")
    columns = [f"{what}, N = {n}" for what in ("Offline step", "One box") for n in counts]
    print_table("Δ = 2.5, µs", columns, rows)


def first_study() -> None:
    """Time a tenth of the first study's values of Δ, on a fiftieth of its steps."""
    grid = itertools.product(
        np.linspace(0, 12, 20).tolist(),
        (25, 50, 100, 200, 400),
        ("bootstrap", "auxiliary"),
        ("analytic", "monte-carlo"),
    )
    start = time.process_time()
    for delta, n, kind, likelihood in grid:
        settings = FilterSettings(kind=kind, particles=n, likelihood=likelihood)
        estimate(make_estimator(UNGM, settings, Geometry.of((delta,)), 1), "innovation", 2000)
    minutes = (time.process_time() - start) * 500 / 60
    print(f"\nThe first study, extrapolated from 1/500 of it: {minutes:.0f} CPU-minutes")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time the particle filters.")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    against_other_tools(arguments.rounds)
    whole_run(arguments.rounds)
    between_filters(arguments.rounds)
    first_study()
