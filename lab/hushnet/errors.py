"""The two ways in which hushnet fails. Their text is meant for the user."""


class InputError(ValueError):
    """A scenario, file or option is wrong. The command line exits with status 2."""


class RunError(RuntimeError):
    """A run started and could not finish. The command line exits with status 1."""


class DiskFull(RunError):
    """No result can be written, as opposed to one folder being out of order."""
