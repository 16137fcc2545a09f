"""What is known to be doubtful about a sweep before any run."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from hushnet.scenario.experiment import Experiment
from hushnet.studies.sweep.combinations import Setting, Sweep
from hushnet.warning_rules import MAX_NAMED, settings_named
from hushnet.wording import listed, written


def doubts_on(sweep: Sweep) -> Iterator[str]:
    """A doubt that only some settings raise comes with their values."""
    raised_by: dict[str, list[Setting]] = {}
    for setting in sweep.runnable:
        for text in setting.doubts:
            raised_by.setdefault(text, []).append(setting)
    for text, settings in list(raised_by.items())[:MAX_NAMED]:
        if len(settings) == len(sweep.runnable):
            yield text
        else:
            yield f"With {settings_named([{'values': each.values} for each in settings])}: {text}"
    if len(raised_by) > MAX_NAMED:
        yield f"The settings raise {len(raised_by) - MAX_NAMED:,} more warnings like these."


def keys_that_change_samples(sweep: Sweep) -> list[str]:
    """The varied keys under which two settings, otherwise alike, meet different samples."""
    origins = [_origin(setting.experiment) for setting in sweep.runnable]

    def changes(key: str) -> bool:
        seen: dict[str, str] = {}
        others = (_text(each.values | {key: None}) for each in sweep.runnable)
        pairs = zip(others, origins, strict=True)
        return any(seen.setdefault(rest, origin) != origin for rest, origin in pairs)

    return list(filter(changes, sweep.varied))


def truth_follows_model(keys: Sequence[str]) -> Iterator[str]:
    """A sweep over [truth], whole models or logs means to change the samples, so it has none."""
    wholes = ("model.name", "model.file")
    if meant_to_tune := [k for k in keys if k.partition(".")[0] == "model" and k not in wholes]:
        names = [written(key) for key in meant_to_tune]
        held = " ".join(f"--set truth.{name.partition('.')[2] or 'KEY'}=VALUE" for name in names)
        yield (
            f"Varying {listed(names, MAX_NAMED)} changes the simulated truth as well as the "
            "filter's model, so a lower error may only mean an easier system. To tune the filter "
            f"alone, hold the truth with {held}."
        )


def _origin(experiment: Experiment) -> str:
    """What the samples come from. The seed is left out, since all settings share it."""
    if experiment.source:
        return experiment.source.digest
    model, truth = experiment.scenario.model, experiment.scenario.truth
    parameters = model.parameters | (truth.parameters if truth else {})
    return _text([model.name, experiment.model_code, parameters])


def _text(value: Any) -> str:
    return json.dumps(value, sort_keys=True, default=str)
