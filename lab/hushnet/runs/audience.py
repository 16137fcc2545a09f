"""How long work tells its caller what it is doing, without printing anything itself."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext


class Audience:
    """Takes notes and progress, and shows none. The command line's subclass shows them."""

    def note(self, text: str) -> None:
        """One line that the user should read."""

    def warn(self, text: str) -> None:
        """A reason to doubt the result, known before the work begins."""

    def status(self, label: str) -> AbstractContextManager[object]:
        """Surrounds work of unknown length."""
        return nullcontext()

    def progress(self, label: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
        """Surrounds work of `total` parts, and gives a function to call with the number done."""
        return nullcontext(lambda _: None)


NOBODY = Audience()
