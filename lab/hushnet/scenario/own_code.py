"""A scenario's model and trigger: built in, from the user's file, or given from Python."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hushnet.errors import InputError
from hushnet.scenario.given import value_of, was_given
from hushnet.scenario.schema import ModelSection, TriggerSection
from hushnet_observer.estimators.interface import Trigger
from hushnet_observer.models import Model, ModelError, adopt_model, build_model, load_model
from hushnet_observer.triggers import TRIGGERS, innovation
from hushnet_observer.user_triggers import adopt_trigger, load_trigger


@contextmanager
def model_errors(prefix: str = "") -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        # The cause is the exception in the user's own code, whose traceback helps them.
        raise InputError(prefix + str(error)) from error.__cause__


def make_model(section: ModelSection, code: str | None, parameters: Mapping[str, Any]) -> Model:
    name = section.name or ""
    if code is not None:
        return load_model(code, section.file or "", parameters)
    if was_given(name):
        return adopt_model(value_of(name, "model.name"), str(name), parameters)
    return build_model(name, parameters)


def make_trigger(section: TriggerSection, code: str | None) -> Trigger:
    """An open-loop rule places no box, and gets the paper's trigger."""
    if code is not None:
        return load_trigger(code, section.file or "")
    if was_given(section.rule):
        return adopt_trigger(value_of(section.rule, "trigger.rule"), str(section.rule))
    return TRIGGERS.get(section.rule, innovation)
