"""Lists the shipped scenarios and copies them out."""

import re
import shutil
import textwrap
from pathlib import Path

from gridchorus._errors import InputError
from gridchorus._scenario import layers
from gridchorus._scenario.portable import with_local_files
from gridchorus._scenario.source import Source, shipped
from gridchorus_wire.mistakes import unknown


def listing() -> str:
    files = shipped()
    indent, width = max(map(len, files)) + 2, max(shutil.get_terminal_size().columns, 60)
    return "\n".join(
        textwrap.fill(name.ljust(indent) + _description(file), width, subsequent_indent=" " * indent)
        for name, file in files.items()
    )


def copy_out(name: str, target: Path, *, force: bool) -> list[Path]:
    """Writes the scenario's file, and beside it the laws and tables that it names. Returns those written."""
    file = _shipped_file(name)
    text, known = file.read_text(encoding="utf-8"), file.stem
    # What only an extended scenario names is found beside that one.
    _, used = with_local_files(Source.read(file).resolve())
    needed = {other: content for other, content in used.items() if other in text}
    try:
        if target.is_dir():
            target /= file.name
        if target.name.casefold() in map(str.casefold, needed):
            raise InputError(f"{known} needs a file {target.name} beside it; give the copy another name")
        contents = {target: file.read_bytes()}
        for other, content in needed.items():
            # An earlier copy in this folder may have brought the same file.
            if not ((path := target.with_name(other)).is_file() and path.read_bytes() == content):
                contents[path] = content
        for path in contents:
            if path.exists() and not force:
                remedy = "choose another " + ("name" if path == target else "folder")
                raise InputError(f"{path} exists; {remedy}, or add --force to replace it")
        for path, content in contents.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename or target}: {error.strerror}; name a file in a folder of yours"
        ) from None
    return list(contents)


def base_of(copy: Path) -> str:
    """Returns a sentence on the scenario that a copy extends, or nothing if it extends none."""
    if not (match := re.search(r"^extends: *([^\s#]+)", copy.read_text(encoding="utf-8"), re.MULTILINE)):
        return ""
    original, beside = _shipped_file(match[1]), copy.with_name(match[1])
    if beside == copy or not beside.is_file():
        return f"It extends the shipped {original.stem}, which you can copy out in the same way."
    if beside.read_bytes() == original.read_bytes():
        return f"It extends {beside}."
    return (
        f"Note: it extends your {beside}, which differs from the shipped one, so its results may differ too."
    )


def _shipped_file(name: str) -> Path:
    files = shipped()
    if (known := layers.keyword(name.removesuffix(".yaml"), files)) is None:
        raise InputError(unknown("shipped scenario", name, files))
    return files[known]


def _description(file: Path) -> str:
    """Returns a scenario's `description`, or else its opening comment, as one line."""
    comment = re.match("# *(.*)|", file.read_text(encoding="utf-8"))
    return " ".join((Source.read(file).resolve().description or (comment and comment[1]) or "").split())
