"""Python objects in a scenario: a trigger, a model or samples that no file holds."""

import hashlib
import inspect
import pickle
import sys
import sysconfig
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from functools import cached_property
from types import ModuleType, SimpleNamespace
from typing import Any, Self

from hushnet.errors import InputError

MARK = " (Python)"  # ends the name under which a scenario holds an object
GIVEN_KEYS = (("trigger", "rule"), ("model", "name"), ("source", "file"))


class Given(str):
    """An object's name, which carries the object. Stored files get the name alone."""

    value: Any

    @classmethod
    def of(cls, value: object, name: str | None = None) -> Self:
        if name is None:
            named = getattr(value, "func", value)  # functools.partial has no name of its own
            name = getattr(named, "__name__", type(named).__name__).strip("<>")
        given = cls(name + MARK)
        given.value = value
        return given

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.removesuffix(MARK), self._pickled)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _: object) -> Self:
        return self

    @property
    def digest(self) -> str:
        return hashlib.sha256(self._pickled).hexdigest()

    @cached_property
    def _pickled(self) -> bytes:
        """With the user's code in it, since a worker cannot import a notebook or a script."""
        import cloudpickle

        with ExitStack() as undo:
            for module in _own_modules(self.value):
                if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    undo.callback(cloudpickle.unregister_pickle_by_value, module)
            try:
                return bytes(cloudpickle.dumps(self.value))
            except (pickle.PicklingError, AttributeError, TypeError, ValueError) as error:
                raise InputError(
                    f"{self} cannot be copied to other processes ({error}); put it in a file"
                ) from None


def given_model(model: object) -> Given:
    return Given.of(model, "model" if isinstance(model, Mapping | SimpleNamespace) else None)


def with_functions_named(values: object) -> object:
    """A list with each function as a `Given`. Those that share a name get their place in it too."""
    if not isinstance(values, list | tuple):
        return values
    named = {place: Given.of(each) for place, each in enumerate(values) if callable(each)}
    counts = Counter(named.values())
    for place, each in named.items():
        if counts[each] > 1:
            named[place] = Given.of(each.value, f"{each.removesuffix(MARK)} {place + 1}")
    return [named.get(place, each) for place, each in enumerate(values)]


def was_given(name: object) -> bool:
    return isinstance(name, str) and name.endswith(MARK)


def value_of(name: str, key: str) -> Any:
    if not isinstance(name, Given):
        raise InputError(
            f'{key} = "{name}" came from Python, and only its name was stored; '
            f"give it again, or put it in a file and set {key.partition('.')[0]}.file"
        )
    return name.value


def _unpickled(name: str, data: bytes) -> Given:
    return Given.of(pickle.loads(data), name)


def _own_modules(value: object) -> set[ModuleType]:
    """Those that define the object or its parts, and that are no installed library."""
    parts = (
        value.values() if isinstance(value, Mapping) else getattr(value, "__dict__", {}).values()
    )
    found = (inspect.getmodule(getattr(each, "func", each)) for each in (value, *parts))
    installed = tuple(sysconfig.get_path(place) for place in ("stdlib", "purelib", "platlib"))
    return {
        module
        for module in found
        if module
        and sys.modules.get(module.__name__) is module
        and not (getattr(module, "__file__", None) or installed[0]).startswith(installed)
        and not module.__name__.startswith("hushnet")
    }
