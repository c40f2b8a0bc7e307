"""Log lines as text or JSON. They name the study concerned, and never quote a model or a token."""

import json
import logging
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

# The study that the present thread works for, and the metadata key that passes it on.
study_id: ContextVar[str] = ContextVar("study_id", default="")
STUDY_ID_KEY = "headworks-study-id"


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        head = {"time": moment, "level": record.levelname.lower(), "message": record.getMessage()}
        fields = {"study_id": study_id.get(), **getattr(record, "fields", {})}
        fields = {name: value for name, value in fields.items() if value != ""}
        trace = ""
        if record.exc_info and record.exc_info[0]:
            # An exception's own text may quote the model, so only its type and place are kept.
            fields["exception"] = record.exc_info[0].__name__
            trace = "".join(traceback.format_tb(record.exc_info[2])).rstrip()
        if self._as_json:
            return json.dumps(head | fields | ({"traceback": trace} if trace else {}))
        words = [*head.values(), *(f"{name}={value}" for name, value in fields.items())]
        return " ".join(words) + f"\n{trace}" * bool(trace)


def configure(format: str, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(format == "json"))
    logging.basicConfig(level=logging.ERROR, handlers=[handler])
    logging.getLogger("headworks_services").setLevel(level.upper())
