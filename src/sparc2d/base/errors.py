"""These are the errors that the command line prints as one message, without a traceback."""

import errno

# These codes of the system come from a wrong name, or from a seek that a damaged file asks for.
_NOT_THE_MACHINES = {
    errno.ENOENT,
    errno.EISDIR,
    errno.ENOTDIR,
    errno.ENAMETOOLONG,
    errno.ELOOP,
    errno.EINVAL,
    errno.EOVERFLOW,
    errno.E2BIG,
}
_NETCDF_OUT_OF_MEMORY = -61  # that library's own codes are negative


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


class MachineError(StorageError):
    """The machine failed, by a full disk, a permission, a lack of memory or an error of I/O.

    It says nothing about a file's contents, so it is no InputError, and no cube is left out for it.
    """

    code = "machine_fault"


def raise_if_machine_fault(error: BaseException, path: object) -> None:
    """Raise a MachineError if the machine is to blame for an error in reading `path`.

    A reader calls this before it calls a file damaged.
    """
    cause: BaseException | None = error
    while cause is not None:  # a library may have raised an error of its own in place of the first
        if isinstance(cause, MachineError):
            raise cause
        if isinstance(cause, MemoryError):
            raise MachineError(f"{path} cannot be read: out of memory") from error
        if isinstance(cause, OSError) and _is_the_machines(cause.errno):
            raise MachineError(f"{path} cannot be read: {cause.strerror}") from error
        cause = cause.__cause__


def fault_of_machine(error: OSError | MemoryError) -> str:
    """Return the message for an error of the system that nothing else has explained."""
    if isinstance(error, MemoryError):
        return f"out of memory. {error}".strip()
    if error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)


def _is_the_machines(code: int | None) -> bool:
    """Return whether the code of an OSError is that of a fault of the machine."""
    if not isinstance(code, int):
        return False
    return code == _NETCDF_OUT_OF_MEMORY or (code > 0 and code not in _NOT_THE_MACHINES)
