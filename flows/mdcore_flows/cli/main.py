"""The `mdcore` command: parse, dispatch, and turn any error into one message and a status."""

import argparse
import atexit
import gc
import json
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module

from mdcore.backend import import_large
from mdcore_connectors.redaction import redact, remember_secrets_in
from mdcore_flows.checks.gate_process import gate_process
from mdcore_flows.cli.parser import build_parser
from mdcore_flows.errors import INTERNAL, ChecksFailedError, describe_error, exit_status

_INTERRUPTED = 130
_JOB_COMMANDS = ("jobs:impute", "jobs:run", "jobs:demo")


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    for word in words:  # An error may quote any argument.
        remember_secrets_in(word.partition("=")[2] if word.startswith("--") else word)
    if argv is None:
        # A scheduler stops a job with SIGTERM; the run should still close its ledger row.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        # Prefect's log still reaches its server; the terminal gets mdcore's own summary.
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
        # Idle threads of the linear algebra library must not spin, as other work wants the core.
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
        # Without this, Python spends a second at the end in searching the libraries for garbage.
        atexit.register(gc.freeze)
    try:
        arguments = _parse(words)
        if argv is None and getattr(arguments, "handler", None) in _JOB_COMMANDS:
            gate_process.start()
        return _dispatch(arguments)
    except BrokenPipeError:  # As in `mdcore ... | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (Exception, KeyboardInterrupt) as error:
        return _report(error, "--json" in words)


def _parse(words: list[str]) -> argparse.Namespace:
    arguments, extra = build_parser().parse_known_args(words)
    # Before Python 3.12, argparse misses an optional positional that follows a flag.
    for name in ("formula", "run"):
        is_open = name in arguments and getattr(arguments, name) is None
        if is_open and len(extra) == 1 and not extra[0].startswith("-"):
            setattr(arguments, name, extra.pop())
    if extra:
        arguments.parser.refuse(extra)
    return arguments


def _dispatch(arguments: argparse.Namespace) -> int:
    if arguments.version:
        print("mdcore", import_module("importlib.metadata").version("mdcore"))
    elif "handler" not in arguments:
        arguments.parser.print_help()
    else:
        module, _, function = arguments.handler.partition(":")
        return int(getattr(import_large(f"mdcore_flows.cli.{module}"), function)(arguments) or 0)
    return 0


def _report(error: BaseException, as_json: bool) -> int:
    status, message = exit_status(error), describe_error(error)
    if isinstance(error, KeyboardInterrupt):
        status = _INTERRUPTED
    elif os.environ.get("MDCORE_DEBUG"):
        print(redact("".join(traceback.format_exception(error))), file=sys.stderr)
    elif status == INTERNAL:
        message += " Please report it, with the traceback that MDCORE_DEBUG=1 shows."
    # A failed check has printed its JSON already.
    if as_json and not isinstance(error, ChecksFailedError):
        print(json.dumps({"status": "failed", "error": message}))
    printable = "".join(c if c.isprintable() else " " for c in message)
    print(f"mdcore: {printable}", file=sys.stderr)
    return status
