"""Errors whose message is all that a user needs to see."""


class WakatError(ValueError):
    pass


class SettingsError(WakatError):
    """wakat.toml is missing or wrong."""


class InputError(WakatError):
    """An input file is missing, unreadable or inconsistent."""


class LimitError(InputError):
    """An input is far larger, or deeper, than any real one."""


class ServiceError(WakatError):
    """The register's service refused, or gave no usable download."""


class TransientServiceError(ServiceError):
    """A failure that another call may not meet."""


class UnknownStatusError(TransientServiceError):
    """The service answered in words that its manual does not list."""


class AddressRefusedError(ServiceError):
    """The service does not accept calls from this machine's IP address."""


class NoOffersError(ServiceError):
    """The service has no offers in this feed."""


class CheckError(WakatError):
    """A blocking check failed."""


class WarehouseError(WakatError):
    """The warehouse cannot be read or replaced."""


def user_message(error: BaseException) -> str | None:
    """The one message for a failure that is no bug: bad input, or a disk or file fault."""
    # By name, so that the command line need not import these packages to start.
    kinds = {kind.__name__ for kind in type(error).__mro__}
    if kinds & {"WakatError", "EstimationError"}:
        return str(error)
    if kinds & {
        "OSError",
        "IOException",
        "OutOfMemoryException",
        "TransactionException",
        "FatalException",
        "MemoryError",
    }:
        reason = str(error).rstrip(".") or "Out of memory"
        return f"{reason}. Nothing that was published or archived is lost."
    return None
