"""Errors that the command line prints as one message, without a traceback."""


class Sparc2dError(Exception):
    """Base of every error whose message tells the user what to do."""


class InputError(Sparc2dError, ValueError):
    """A setting or a file that cannot be used; the message names it."""


class SimulationError(Sparc2dError, ArithmeticError):
    """A simulation or a measurement gave numbers that are not finite."""


class StorageError(Sparc2dError):
    """A file could not be written."""
