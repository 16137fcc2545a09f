"""What an experiment is made of, with its files' content in place of their paths."""

from typing import Any

from hushnet.datalogs.options import ANY_VALUE
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import identity
from hushnet.scenario.given import Given


def content_of(experiment: Experiment) -> dict[str, Any]:
    """Two experiments with the same content give the same results, in any release."""
    scenario = experiment.scenario
    data = identity(scenario)
    data["model"]["file"] = experiment.model_code
    if experiment.trigger_code is not None:
        data["trigger"]["file"] = experiment.trigger_code
    for section, name in (("model", scenario.model.name), ("trigger", scenario.trigger.rule)):
        if isinstance(name, Given):
            data[section]["file"] = name.digest
    if experiment.source:
        data["source"]["file"] = experiment.source.digest
        if set(data["source"].get("where", {}).values()) == {ANY_VALUE}:
            del data["source"]["where"]  # all rows, as a release without the key read them
    return data
