"""The errors that a service raises, and the gRPC statuses they become."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status
from numpy.typing import NDArray

from headworks.v1.matrix_pb2 import Matrix
from headworks.v1.network_pb2 import Diagnostic
from headworks.wire.matrices import unpack

_log = logging.getLogger(__name__)

# A status must fit in 8 KiB of metadata, where its text stands three times, escaped.
_MOST_TEXT_BYTES = 1200


class StartError(Exception):
    """A server cannot start, for a reason that its operator can mend."""


class ServiceError(Exception):
    """A fault to report to the caller with a status code and a stable reason."""

    def __init__(self, code: grpc.StatusCode, reason: str, message: str) -> None:
        super().__init__(message)
        self.code = code
        self.reason = reason


class InvalidArgumentError(ServiceError):
    """One or more fields of a request are wrong."""

    def __init__(self, field: str, cause: str, more: Sequence[tuple[str, str]] = ()) -> None:
        self.faults = [(field, cause), *more]
        message = "\n".join(f"{name}: {text}" for name, text in self.faults)
        super().__init__(grpc.StatusCode.INVALID_ARGUMENT, "INVALID_ARGUMENT", message)


def refuse_errors(diagnostics: Sequence[Diagnostic], prefix: str = "") -> None:
    """Raise InvalidArgumentError if any diagnostic is an error."""
    faults = [
        (prefix + found.field, (f"line {found.line}: " if found.line else "") + found.message)
        for found in diagnostics
        if found.severity == Diagnostic.SEVERITY_ERROR
    ]
    if faults:
        raise InvalidArgumentError(*faults[0], faults[1:])


def unpack_field(matrix: Matrix, field: str) -> NDArray[Any]:
    """Unpack a request's matrix, blaming its field if it is malformed."""
    try:
        return unpack(matrix)
    except ValueError as error:
        raise InvalidArgumentError(field, str(error)) from None


@contextmanager
def statuses(context: grpc.ServicerContext) -> Iterator[None]:
    """End the call with the right status if the block raises."""
    try:
        yield
    except ServiceError as error:
        context.abort_with_status(rpc_status.to_status(_status(error)))
    except grpc.RpcError as error:
        is_callers = error.code() == grpc.StatusCode.INVALID_ARGUMENT
        source = "" if is_callers else "a service behind this one answered: "
        context.abort(error.code(), f"{source}{error.details()}")
    except Exception as error:
        _log.exception("a call failed")
        context.abort(grpc.StatusCode.INTERNAL, f"{type(error).__name__}; see the server's log")


def _status(error: ServiceError) -> status_pb2.Status:
    status = status_pb2.Status(code=error.code.value[0], message=_shortened(str(error)))
    status.details.add().Pack(error_details_pb2.ErrorInfo(reason=error.reason, domain="headworks"))
    if isinstance(error, InvalidArgumentError):
        request = error_details_pb2.BadRequest()
        for field, cause in error.faults:
            if request.ByteSize() < _MOST_TEXT_BYTES:
                request.field_violations.add(field=field, description=_shortened(cause))
        status.details.add().Pack(request)
    return status


def _shortened(text: str) -> str:
    # Outside ASCII, a byte is sent as three.
    most = _MOST_TEXT_BYTES if text.isascii() else _MOST_TEXT_BYTES // 2
    encoded = text.encode(errors="replace")
    return encoded[:most].decode(errors="ignore") + (" ..." if len(encoded) > most else "")
