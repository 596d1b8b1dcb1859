"""These are the errors that the command line prints as one message, without a traceback."""


class Sparc2dError(Exception):
    """This is the base of every error whose message tells the user what to do.

    Parameters
    ----------
    *args : str
        The message, which is for people. Its words may change.
    code : str, optional
        A short name for the kind of error, such as ``"unstable"``, by which a program can tell
        errors apart. By default it is the code of the error's class.
    key : str, optional
        The config key or the argument that is at fault, if there is just one.
    """

    code = "error"

    def __init__(self, *args: object, code: str = "", key: str = "") -> None:
        super().__init__(*args)
        self.code = code or type(self).code
        self.key = key


class InputError(Sparc2dError, ValueError):
    """A setting or a file cannot be used. The message names it."""

    code = "bad_input"


class SimulationError(Sparc2dError, ArithmeticError):
    """A simulation or a measurement gave numbers that are not finite."""

    code = "not_finite"


class StorageError(Sparc2dError):
    """A file could not be written."""

    code = "cannot_write"
