"""The Linux system calls by which a process can reach outside itself, and what each one touches."""

import mmap
import os
import re
import socket
from collections.abc import Sequence
from ctypes import c_int
from dataclasses import dataclass
from typing import NamedTuple

from gridchorus._locality.watch.log import LOCKED, LOOKED, MEMORY, SOCKET, STARTED, WROTE, Touch, opening

ARCHITECTURES = {"x86_64": 317, "aarch64": 277}
"""Each architecture has its own number for the call `seccomp`."""

# Each entry is a name and its numbers on x86_64 and aarch64. A kind's digit says which argument is the path.
# With "at", the argument before that is the folder in which the path starts.
_TABLE = {
    "open 0": "open:2:",
    "open 1 at": "openat:257:56 openat2:437:437",
    "look 0": "stat:4: lstat:6: access:21: readlink:89: chdir:80:49 getxattr:191:8 lgetxattr:192:9 "
    "listxattr:194:11 llistxattr:195:12",
    "look 1 at": "newfstatat:262:79 statx:332:291 faccessat:269:48 faccessat2:439:439 readlinkat:267:78",
    "change 0": "creat:85: mkdir:83: rmdir:84: unlink:87: mknod:133: truncate:76:45 chmod:90: chown:92: "
    "lchown:94: utime:132: utimes:235: setxattr:188:5 lsetxattr:189:6 removexattr:197:14 lremovexattr:198:15",
    "change 1": "rename:82: link:86: symlink:88:",
    "change 1 at": "mkdirat:258:34 unlinkat:263:35 mknodat:259:33 fchmodat:268:53 fchownat:260:54 "
    "utimensat:280:88 futimesat:261:",
    "change 2 at": "symlinkat:266:36",
    "change 3 at": "renameat:264:38 renameat2:316:276 linkat:265:37",
    "address 1": "connect:42:203 bind:49:200",
    "address 4": "sendto:44:206",
    "socket": "socket:41:198",
    "map": "mmap:9:222",
    "lock": "flock:73:32 fcntl:72:25",
    "fork": "fork:57: vfork:58: clone:56:220 clone3:435:435",
    "execute 0": "execve:59:221",
    "execute 1 at": "execveat:322:281",
    "process": "kill:62:129 tgkill:234:131 rt_sigqueueinfo:129:138 pidfd_open:434:434 "
    "process_vm_readv:310:270 process_vm_writev:311:271",
    "memory": "shmget:29:194 shmat:30:196 shmctl:31:195 semget:64:190 semop:65:193 semtimedop:220:192 "
    "semctl:66:191 msgget:68:186 msgsnd:69:189 msgrcv:70:188 mq_open:240:180",
    "other": "ptrace:101:117 add_key:248:217 request_key:249:218 keyctl:250:219 io_uring_setup:425:425 "
    "inotify_add_watch:254:27 open_by_handle_at:304:265",
}
_CLONE_THREAD, _CURRENT_FOLDER = 0x10000, -100
_TEST_LOCK, _SET_LOCK, _WRITE_LOCK = (5, 36), (6, 7, 37, 38), 1


class Call(NamedTuple):
    name: str
    kind: str
    argument: int
    """The argument with this index is the path or address."""
    at: bool


def calls_on(machine: str) -> dict[int, Call]:
    """Returns the calls of interest by their numbers on this architecture."""
    calls, column = {}, list(ARCHITECTURES).index(machine)
    for heading, entries in _TABLE.items():
        kind, *rest = heading.split()
        for name, *numbers in (entry.split(":") for entry in entries.split()):
            if numbers[column]:
                calls[int(numbers[column])] = Call(name, kind, int(rest[0]) if rest else 0, "at" in rest)
    return calls


def touch_of(
    call: Call, arguments: Sequence[int], process: int, thread: int, importing: bool
) -> Touch | None:
    """Returns what a call that `thread` is making touches, or None if it stays within `process`."""
    # A connection or a mapping outlasts the import that made it, so those always count.
    if importing and call.name not in ("connect", "mmap"):
        return None
    try:
        touch = _touch(call, arguments, _Caller(process, thread))
    except (OSError, ValueError, OverflowError):
        return Touch("made a system call that could not be examined:", call.name)
    return None if importing and touch and touch.target.startswith("/dev/shm/sem.") else touch


@dataclass(frozen=True)
class _Caller:
    process: int
    thread: int

    def read(self, address: int, size: int) -> bytes:
        memory = os.open(f"/proc/{self.thread}/mem", os.O_RDONLY)
        try:
            return os.pread(memory, size, address)
        finally:
            os.close(memory)

    def number(self, address: int, size: int) -> int:
        return int.from_bytes(self.read(address, size), "little")

    def file(self, descriptor: int) -> str:
        link = "cwd" if c_int(descriptor).value == _CURRENT_FOLDER else f"fd/{c_int(descriptor).value}"
        return os.path.realpath(f"/proc/{self.thread}/{link}").removesuffix(" (deleted)")

    def path(self, call: Call, arguments: Sequence[int]) -> str:
        """Returns the real path that a call names, or "" if it names only a file that is open already."""
        address, own = arguments[call.argument], f"/proc/{self.process}"
        if not (name := os.fsdecode(self.read(address, 4096).partition(b"\0")[0]) if address else ""):
            return ""
        if name in ("/dev/stdout", "/dev/stderr"):
            return os.devnull
        if not name.startswith("/"):
            name = f"{self.file(arguments[call.argument - 1] if call.at else _CURRENT_FOLDER)}/{name}"
        path = os.path.realpath(re.sub(r"^/proc/(thread-)?self\b", own, name))
        return re.sub(rf"^{own}\b", "/proc/self", path)


def _touch(call: Call, arguments: Sequence[int], caller: _Caller) -> Touch | None:
    match call.kind:
        case "open" if path := caller.path(call, arguments):
            flags = arguments[call.argument + 1]
            return opening(path, caller.number(flags, 8) if call.name == "openat2" else flags)
        case "look" | "change" | "execute" if path := caller.path(call, arguments):
            return Touch({"look": LOOKED, "change": WROTE, "execute": "ran"}[call.kind], path)
        case "address" if pointer := arguments[call.argument]:
            address = _address(caller.read(pointer, min(c_int(arguments[call.argument + 1]).value, 128)))
            # The C library asks this service for the names of users.
            return None if address == "/var/run/nscd/socket" else Touch(SOCKET, f"at {address}")
        case "socket" if c_int(arguments[0]).value != socket.AF_UNIX:
            return Touch(SOCKET)
        case "map" if arguments[3] & mmap.MAP_SHARED and not arguments[3] & mmap.MAP_ANONYMOUS:
            return Touch(MEMORY, caller.file(arguments[4])) if arguments[2] & mmap.PROT_WRITE else None
        case "lock":
            command = c_int(arguments[1]).value
            if (
                call.name == "flock"
                or command in _TEST_LOCK
                or (command in _SET_LOCK and caller.number(arguments[2], 2) == _WRITE_LOCK)
            ):
                return Touch(LOCKED, caller.file(arguments[0]))
        case "fork":
            flags = caller.number(arguments[0], 8) if call.name == "clone3" else arguments[0]
            return None if call.name.startswith("clone") and flags & _CLONE_THREAD else Touch(STARTED)
        case "process" if (other := c_int(arguments[0]).value) != caller.process:
            return Touch("reached another process:", f"{call.name} on {other}")
        case "memory":
            return Touch(MEMORY, f"the system call {call.name}")
        case "other":
            return Touch("made the system call", call.name)
    return None


def _address(raw: bytes) -> str:
    """Returns a `struct sockaddr` as text."""
    family, port = int.from_bytes(raw[:2], "little"), int.from_bytes(raw[2:4], "big")
    if family == socket.AF_INET:
        return f"{socket.inet_ntop(family, raw[4:8])}:{port}"
    if family == socket.AF_INET6:
        return f"[{socket.inet_ntop(family, raw[8:24])}]:{port}"
    if family == socket.AF_UNIX:
        return os.fsdecode((raw[2:3].replace(b"\0", b"@") + raw[3:]).partition(b"\0")[0])
    return f"an address of family {family}"
