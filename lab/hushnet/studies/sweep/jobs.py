"""What a worker does for one run of a sweep."""

from dataclasses import replace

from hushnet.runs.execute import execute
from hushnet.scenario.experiment import SENSOR, Experiment
from hushnet.scenario.files import override
from hushnet.scenario.own_code import model_errors
from hushnet.studies.journal import Figures
from hushnet_observer.models import simulate
from hushnet_observer.offline import follow
from hushnet_observer.state_space import Model, PythonFunction

_compiled_models: dict[tuple[str, str], Model] = {}


def run_whole(experiment: Experiment, seed: int) -> Figures:
    """What `hushnet run` gives for this seed."""
    return execute(_seeded(experiment, seed), keep_steps=False).summary


def run_estimation(experiment: Experiment, seed: int) -> Figures:
    """The same trajectory and filter, with no protocol, horizon or ledger."""
    run = _seeded(experiment, seed)
    with model_errors():
        chunks = simulate(run.true_model, run.key(SENSOR), run.steps)
        return follow(run.estimator(SENSOR, on_wire=False), run.offline_rule, chunks).summary


def warm_up_estimation() -> None:
    """Compile the loop once, here, so that the workers find it in the cache."""
    run_estimation(Experiment.load({"steps": 2}), 0)


def share_model(experiment: Experiment) -> Experiment:
    """A user's compiled model takes seconds to load, so a process loads it once.

    A plain one is loaded for each run, so that nothing it remembers can reach the next.
    """
    if experiment.model_code is not None:
        key = experiment.model_code, experiment.scenario.model.model_dump_json()
        model = _compiled_models.get(key) or experiment.model
        vars(experiment)["model"] = model  # where the cached property looks
        if not all(isinstance(part, PythonFunction) for part in (model.move, model.measure)):
            _compiled_models[key] = model
    return experiment


def _seeded(experiment: Experiment, seed: int) -> Experiment:
    return share_model(replace(experiment, scenario=override(experiment.scenario, {"seed": seed})))
