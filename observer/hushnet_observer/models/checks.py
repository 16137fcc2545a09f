"""Turn what a user wrote into arrays, or say what is wrong with it."""

import datetime
import difflib
from collections.abc import Collection, Iterable

import numpy as np

from hushnet_observer.state_space import Array, ModelError

MAX_DIMENSION = 64  # states, and channels


def refuse_unknown(given: Iterable[str], known: Collection[str], what: str) -> None:
    for name in given:
        if name in known:
            continue
        by_lower_case = {option.lower(): option for option in known}
        nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
        hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
        choices = f"Choose from: {', '.join(known)}." if known else "There are none."
        raise ModelError(f"{name!r} is not {what}.{hint} {choices}")


def numbers(name: str, value: object) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ModelError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind not in "fiu" or array.size == 0:
        raise ModelError(f"{name} must be a number or a list of numbers, not {value!r}.")
    if not np.isfinite(array).all():
        raise ModelError(f"{name} holds NaN or an infinity.")
    if max(array.shape, default=1) > MAX_DIMENSION:
        raise ModelError(f"{name} is too large: the limit is {MAX_DIMENSION} states or channels.")
    return array.astype(np.float64)


def number(name: str, value: object) -> float:
    return float(vector(name, value, 1)[0])


def vector(name: str, value: object, size: int) -> Array:
    """A single number stands for every entry."""
    array = numbers(name, value)
    if array.ndim == 0:
        return np.full(size, array)
    if array.shape not in ((size,), (size, 1), (1, size)):
        raise ModelError(f"{name} must have length {size}, but has shape {array.shape}.")
    return array.reshape(size)


def periods(value: object, channels: int) -> tuple[float, ...]:
    wrap = vector("wrap", value, channels)
    if (wrap < 0).any():
        raise ModelError("wrap must give each channel's period, or 0 if it is not an angle.")
    return tuple(wrap.tolist())


def time_of_day(name: str, value: object) -> datetime.time | None:
    try:
        return None if value is None else datetime.time.fromisoformat(str(value))
    except ValueError:
        raise ModelError(
            f'{name} must be a time of day, such as "14:30" or "14:30+02:00", not {value!r}.'
        ) from None


def square(name: str, value: object, size: int) -> Array:
    """A single number or a flat list stands for a diagonal matrix."""
    array = numbers(name, value)
    if array.shape in ((), (size,)):
        return np.eye(size) * array
    if array.shape != (size, size):
        raise ModelError(f"{name} must be {size} by {size}, but has shape {array.shape}.")
    return array


def covariance(name: str, value: object, size: int, *, definite: bool = False) -> Array:
    matrix = square(name, value, size)
    variances = np.diag(matrix)
    if (variances < 0).any():
        raise ModelError(f"{name} holds a negative variance, {variances.min():g}.")
    if variances.max() > 1e200:
        raise ModelError(f"{name} holds a variance above the limit of 1e200.")
    scale = np.sqrt(np.where(variances > 0, variances, variances.max() or 1.0))
    correlation = matrix / scale / scale[:, None]
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-8):
        raise ModelError(f"{name} is not a covariance: it is not symmetric.")
    least = np.linalg.eigvalsh(correlation)[0]
    if least < -1e-8:
        raise ModelError(f"{name} is not a covariance: it has a negative eigenvalue.")
    if definite and least < 1e-13:
        raise ModelError(f"{name} must be positive definite: give every channel some noise.")
    return (matrix + matrix.T) / 2
