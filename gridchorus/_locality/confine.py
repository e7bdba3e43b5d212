"""`python -I -S confine.py RULES COMMAND...` becomes the command, confined by Landlock and seccomp.

RULES is JSON. The command and all that it starts may read only what lies under `read`, and write only
under `write`. The system calls in `refuse` fail. None of this needs a privilege. See landlock(7).
"""

import ctypes
import errno
import json
import os
import struct
import sys
from collections.abc import Iterable
from pathlib import Path

# From linux/landlock.h, linux/prctl.h, linux/bpf_common.h and linux/seccomp.h.
_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF, _VERSION, _PATH_BENEATH = 444, 445, 446, 1, 1
_EXECUTE, _WRITE_FILE, _READ_FILE, _READ_DIR, _TRUNCATE = 1, 2, 4, 8, 1 << 14
_RIGHTS = {1: 13, 2: 14}
"""These versions of Landlock know this many rights to files. Later ones know the 15 that are used here."""
_SCOPES, _SCOPED_SINCE = 3, 6
"""Signals and abstract sockets can be kept within the confinement, since this version."""
_NO_NEW_PRIVS, _SET_SECCOMP, _MODE_FILTER = 38, 22, 2
_LOAD, _IF_EQUAL, _RETURN, _ALLOW, _ERRNO = 0x20, 0x15, 0x06, 0x7FFF0000, 0x50000


def landlock_version() -> int:
    """Returns 0 if the system has no Landlock."""
    try:
        return _call("syscall", _CREATE_RULESET, 0, 0, _VERSION) if sys.platform == "linux" else 0
    except OSError:
        return 0


def _limit_files(read: Iterable[str], write: Iterable[str]) -> None:
    version = landlock_version()
    everything = (1 << _RIGHTS.get(version, 15)) - 1
    handled = struct.pack("QQQ", everything, 0, _SCOPES if version >= _SCOPED_SINCE else 0)
    ruleset = _call("syscall", _CREATE_RULESET, handled, len(handled), 0)
    for paths, rights in ((read, _EXECUTE | _READ_FILE | _READ_DIR), (write, everything)):
        for path in filter(Path.exists, map(Path, paths)):
            own = rights if path.is_dir() else rights & (_EXECUTE | _WRITE_FILE | _READ_FILE | _TRUNCATE)
            rule = struct.pack("=Qi", own, os.open(path, os.O_PATH))
            _call("syscall", _ADD_RULE, ruleset, _PATH_BENEATH, rule, 0)
    _call("syscall", _RESTRICT_SELF, ruleset, 0)


def _refuse(numbers: list[int]) -> None:
    program = [(_LOAD, 0, 0, 0)]
    program += [(_IF_EQUAL, len(numbers) - n, 0, number) for n, number in enumerate(numbers)]
    program += [(_RETURN, 0, 0, _ALLOW), (_RETURN, 0, 0, _ERRNO | errno.EPERM)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *line) for line in program))
    _call("prctl", _SET_SECCOMP, _MODE_FILTER, struct.pack("HP", len(program), ctypes.addressof(code)), 0, 0)


def _call(function: str, *arguments: int | bytes) -> int:
    plain = (ctypes.c_long(one) if isinstance(one, int) else one for one in arguments)
    if (result := int(getattr(ctypes.CDLL(None, use_errno=True), function)(*plain))) < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


if __name__ == "__main__":
    import signal

    rules = json.loads(sys.argv[1])
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    try:
        _call("prctl", _NO_NEW_PRIVS, 1, 0, 0, 0)
        _limit_files(rules["read"], rules["write"])
        _refuse(rules["refuse"])
        os.execvpe(sys.argv[2], sys.argv[2:], os.environ | rules["environment"])
    except OSError as error:
        sys.exit(f"cannot start {sys.argv[2]} confined: {error.strerror}")
