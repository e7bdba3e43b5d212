"""Calls the `gridchorus` command in the test's own process, with the surroundings of a new one."""

import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from contextlib import ExitStack, chdir, contextmanager
from unittest.mock import patch

from gridchorus._cli import main


def call_main(arguments, cwd=None, env=None, input=""):
    """Returns what `subprocess.run` would, and undoes what the command changed in this process."""
    with ExitStack() as files:
        stdin, stdout, stderr = (files.enter_context(tempfile.TemporaryFile("w+")) for _ in range(3))
        stdin.write(input)
        stdin.seek(0)
        with (
            _redirected("stdin", 0, stdin),
            _redirected("stdout", 1, stdout),
            _redirected("stderr", 2, stderr),
            _complaints_on_stderr(),
            _signals_restored(),
            chdir(cwd or "."),
            patch.dict(os.environ, dict(os.environ if env is None else env), clear=True),
            patch.object(tempfile, "tempdir", None),  # so that TMPDIR is read again
            patch.object(sys, "argv", ["gridchorus", *arguments]),
        ):
            try:
                main()
                status = 0
            except SystemExit as ending:
                status = ending.code or 0
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(arguments, status, stdout.read(), stderr.read())


@contextmanager
def _redirected(name, descriptor, file):
    """Redirects the descriptor as well as Python's stream, since child processes write to it too."""
    saved = os.dup(descriptor)
    os.dup2(file.fileno(), descriptor)
    try:
        with (
            open(descriptor, "w" if descriptor else "r", buffering=1, closefd=False) as stream,
            patch.object(sys, name, stream),
        ):
            yield
    finally:
        os.dup2(saved, descriptor)
        os.close(saved)


@contextmanager
def _complaints_on_stderr():
    """Prints the warnings, logs and threads' tracebacks that a user would see, and pytest would collect."""

    def show(message, category, filename, lineno, file=None, line=None):
        sys.stderr.write(warnings.formatwarning(message, category, filename, lineno, line))

    with (
        warnings.catch_warnings(),
        patch.object(logging.root, "handlers", []),
        patch.object(threading, "excepthook", threading.__excepthook__),
        patch.object(sys, "unraisablehook", sys.__unraisablehook__),
    ):
        warnings.resetwarnings()
        for hidden in (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning):
            warnings.simplefilter("ignore", hidden)
        warnings.showwarning = show
        yield


@contextmanager
def _signals_restored():
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
