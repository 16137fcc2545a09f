"""pytest fixtures. Each gives a function, and stops what that started when the test ends.

They import their work when they are called, so a test that uses none of them pays nothing.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from hushnet.scenario.files import ScenarioLike
    from hushnet.testing.conformance.launcher import Launched
    from hushnet.testing.faulty_link import FaultyLink
    from hushnet.testing.running_observer import RunningObserver
    from hushnet.testing.steps import Samples


@pytest.fixture
def start_observer(
    tmp_path_factory: pytest.TempPathFactory,
) -> Iterator[Callable[..., "RunningObserver"]]:
    """start_observer(scenario, overrides): a real observer on a free port of the loopback."""

    def start(
        scenario: "ScenarioLike" = "random-walk", overrides: Mapping[str, Any] | None = None
    ) -> "RunningObserver":
        from hushnet.testing.running_observer import RunningObserver

        folder = tmp_path_factory.mktemp("observer")
        return stack.enter_context(closing(RunningObserver(scenario, overrides or {}, folder)))

    with ExitStack() as stack:
        yield start


@pytest.fixture
def faulty_link() -> Iterator[Callable[..., "FaultyLink"]]:
    """faulty_link(address, seed=0, loss=0.2, ...): another address, with faults on the way."""

    def start(address: str, *, seed: int = 0, **faults: Any) -> "FaultyLink":
        from hushnet.testing.faulty_link import FaultyLink

        return stack.enter_context(closing(FaultyLink(address, seed, **faults)))

    with ExitStack() as stack:
        yield start


@pytest.fixture
def start_sensor() -> Iterator[Callable[..., "Launched"]]:
    """start_sensor(command, address, samples): a shell command with {address} and {samples}."""

    def start(command: str, address: str = "", samples: "Samples" = ()) -> "Launched":
        from hushnet.testing.conformance.launcher import Launched, fill
        from hushnet.testing.conformance.sample_files import scratch_file
        from hushnet.testing.conformance.samples import as_text
        from hushnet.testing.steps import as_rows

        path = stack.enter_context(scratch_file(as_text(as_rows(samples)), piped=False))
        sensor = Launched(fill(command, address=address, samples=str(path)))
        stack.callback(lambda: print(sensor.output, end=""))  # pytest shows it after a failure
        return stack.enter_context(closing(sensor))

    with ExitStack() as stack:
        yield start
