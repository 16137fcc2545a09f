"""What channels and states are called, and their units. No result depends on them."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hushnet.wording import told_apart
from hushnet_observer.state_space import LABEL_KEYS, Model

if TYPE_CHECKING:  # reports use this module, and must not load the filter
    from hushnet.scenario.schema import Scenario

# A list under each of LABEL_KEYS, with an entry for each channel or state; "" where none is known.
Labels = Mapping[str, Sequence[str]]

MAX_NAME, MAX_UNIT = 44, 16  # characters that are shown


def labels_for(
    model: Model, scenario: "Scenario", columns: Sequence[str]
) -> tuple[Labels, list[str]]:
    """The labels, and warnings on them. `columns` are a log's full names, if it was read."""
    source, given = scenario.source, scenario.labels
    columns = columns or (source.columns if source else ())
    origins: dict[str, Mapping[str, object]] = {
        f"{Path(model.name).name}: ": model.labels,
        "source.column: ": column_labels(columns, model.channels),
        "labels.": given.model_dump(exclude_none=True) if given else {},
    }
    return merge_labels(model.channels, model.states, origins)


def merge_labels(
    channels: int, states: int, origins: Mapping[str, Mapping[str, object]]
) -> tuple[Labels, list[str]]:
    """Each origin's lists replace those of the origins before it.

    A list that does not fit the model gives a warning, which starts with the origin's name.
    It is no error, since a model file may use these variables for something else.
    """
    counts = {"channel": channels, "state": states}
    labels = {key: [""] * counts[key.partition("_")[0]] for key in LABEL_KEYS}
    warnings = []
    for origin, given in origins.items():
        for key, value in given.items():
            texts, count = [value] if isinstance(value, str) else value, len(labels[key])
            if (
                isinstance(texts, list | tuple)
                and len(texts) == count
                and all(isinstance(text, str) for text in texts)
            ):
                labels[key] = list(texts)
            else:
                warnings.append(
                    f"{origin}{key} has no effect; give a list with one string for each "
                    f"{key.partition('_')[0]}, of which the model has {count}"
                )
    return labels, warnings


def column_labels(columns: Sequence[str], channels: int) -> Labels:
    """What a log's columns say of the channels. A column's name includes any unit."""
    if len(columns) != channels:
        return {}
    return {"channel_names": columns, "channel_units": [""] * channels}


def state_titles(labels: Labels) -> list[str]:
    names = _or_numbered(labels["state_names"], "State x")
    return _with_units(names, labels["state_units"])


def channel_titles(
    labels: Labels, weights: Sequence[Sequence[float]] | None, wrap: Sequence[float]
) -> list[str]:
    """A title for each entry of F·y, which is what a box holds. `wrap` has their periods."""
    names, units = _or_numbered(labels["channel_names"], "Sample y"), list(labels["channel_units"])
    terms = _or_numbered(labels["channel_names"], "y")
    for i, row in enumerate(weights or ()):
        if any(weight != (i == j) for j, weight in enumerate(row)):
            names[i], units[i] = _weighted_sum(row, terms), ""
    for i, period in enumerate(wrap):
        if period and not units[i]:
            units[i] = "rad" if math.isclose(period, math.tau) else f"modulo {period:.4g}"
    return _with_units(names, units)


def _or_numbered(names: Sequence[str], symbol: str) -> list[str]:
    return [name or symbol + f"[{i}]" * (len(names) > 1) for i, name in enumerate(names)]


def _weighted_sum(row: Sequence[float], terms: Sequence[str]) -> str:
    parts = (
        f"{'−' if weight < 0 else '+'} " + f"{abs(weight):.3g} × " * (abs(weight) != 1) + term
        for weight, term in zip(row, terms, strict=True)
        if weight
    )
    return " ".join(parts).removeprefix("+ ")


def _with_units(names: Sequence[str], units: Sequence[str]) -> list[str]:
    endings = [f" ({told_apart([unit], MAX_UNIT)[0]})" if unit else "" for unit in units]
    return [name + end for name, end in zip(told_apart(names, MAX_NAME), endings, strict=True)]
