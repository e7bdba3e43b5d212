"""A study's folder, and the file in it that keeps each finished run so that the study can resume."""

import os
import shutil
from collections.abc import Collection, Iterable
from pathlib import Path

import msgspec

from gridchorus._errors import InputError
from gridchorus._results.folder import versions
from gridchorus._studies.tasks import Outcome

JOURNAL = "journal.jsonl"


class _Entry(Outcome, kw_only=True):
    digest: str
    point: str
    study: str = ""
    version: str = "0.1.0"
    """The version of gridchorus. The first release did not write it."""


class Journal:
    def __init__(
        self, folder: Path, force: bool, outputs: Iterable[str], study: str | Collection[str]
    ) -> None:
        """`study` is a digest of what a search was asked, or those of all the tasks of a sweep."""
        self.folder, self._file, self._study, self._outputs = folder, folder / JOURNAL, study, outputs
        self.outcomes: dict[str, Outcome] = {}
        """Holds each finished outcome under the digest of its task."""
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not self._file.exists() and any(folder.iterdir()):
                raise InputError(f"{folder} holds files but no earlier study; choose another --out")
            if force:
                self.clear_outputs()
                self._file.unlink(missing_ok=True)
            self._file.touch()
            self._read()
        except OSError as error:
            raise InputError(f"cannot use {error.filename}: {error.strerror}; choose another --out") from None

    def clear_outputs(self) -> None:
        for path in (self.folder / name for name in self._outputs):
            if (path / "setup.json").is_file():  # a run folder
                shutil.rmtree(path)
            elif not path.is_dir():
                path.unlink(missing_ok=True)

    def add(self, digest: str, label: str, outcome: Outcome) -> None:
        study = self._study if isinstance(self._study, str) else ""
        found = msgspec.structs.asdict(outcome)
        entry = _Entry(digest=digest, point=label, study=study, version=versions()["gridchorus"], **found)
        with self._file.open("ab") as file:
            file.write(msgspec.json.encode(entry) + b"\n")
            file.flush()
            os.fsync(file.fileno())
        self.outcomes[digest] = outcome

    def _read(self) -> None:
        remedy = "choose another --out, or add --force to discard the earlier results"
        content = self._file.read_bytes()
        *lines, torn = content.split(b"\n")
        for number, line in enumerate(lines, 1):
            try:
                entry = msgspec.json.decode(line, type=_Entry)
            except ValueError:
                raise InputError(
                    f"{self._file}, line {number}, is damaged; delete that line, or {remedy}"
                ) from None
            if entry.version != (ours := versions()["gridchorus"]):
                raise InputError(
                    f"{self.folder} was made by gridchorus {entry.version}, and this is {ours}, whose "
                    f"results may differ and are not mixed with those. Nothing there was changed. To go on "
                    f"with it, use gridchorus {entry.version}. To do every run anew, {remedy}"
                )
            if not (
                entry.study == self._study if isinstance(self._study, str) else entry.digest in self._study
            ):
                raise InputError(
                    f"{self.folder} holds a result for {entry.point} that is not part of this study: "
                    f"the options, the scenario or a law's source differ; {remedy}"
                )
            self.outcomes[entry.digest] = entry
        if torn:  # a kill in the middle of a write
            os.truncate(self._file, len(content) - len(torn))
