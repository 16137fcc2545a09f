"""The two ways in which hushnet fails. Their text is meant for the user."""


class InputError(ValueError):
    """A scenario, file or option is wrong. The command line exits with status 2."""


class RunError(RuntimeError):
    """A run started and could not finish. The command line exits with status 1."""


class DiskFull(RunError):
    """The disk is full, which stops every sensor's results and not just one folder's."""
