"""Log lines with fields: JSON for machines, and key=value on a terminal. Pass the fields as `extra`."""

from __future__ import annotations

import json
import logging
import sys
from datetime import UTC, datetime

from app.settings import Settings

_BUILT_IN = {*logging.makeLogRecord({}).__dict__, "message", "asctime", "color_message", "data"}


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {name: value for name, value in record.__dict__.items() if name not in _BUILT_IN}
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self._as_json:
            line = {"time": when, "level": record.levelname, "logger": record.name, "pid": record.process}
            line |= {"message": record.getMessage(), **fields, **({"exception": trace} if trace else {})}
            return json.dumps(line, default=str)
        pairs = "".join(f" {name}={value}" for name, value in fields.items())
        return f"{when[11:19]} {record.levelname.lower()} {record.getMessage()}{pairs}\n{trace}".rstrip()


def configure_logging(settings: Settings) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        _Formatter(settings.log_format == "json" or (settings.log_format == "auto" and not sys.stderr.isatty()))
    )
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for name in ("app", "worker"):
        logging.getLogger(name).setLevel(settings.log_level)
