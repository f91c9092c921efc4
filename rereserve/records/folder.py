"""A folder of files under one list of digests, written whole or not at all."""

import hashlib
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath

from rereserve.errors import RecordError

MANIFEST = "SHA256SUMS"
_LINE = re.compile(r"([0-9a-f]{64})  ((?:[\w-][\w.-]*/)*[\w-][\w.-]*)", re.ASCII)
# What Windows, macOS, Jupyter and office programs leave in a folder that someone has looked at.
_LITTER = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|~\$.*|\.~lock\..*#|\._.*|Icon\r")
_LITTER_FOLDERS = {".ipynb_checkpoints", "__MACOSX", ".AppleDouble"}


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _manifest(digests: Mapping[str, str]) -> bytes:
    """Return the digests in the form that ``sha256sum -c`` reads."""
    return "".join(f"{digests[name]}  {name}\n" for name in sorted(digests)).encode()


def write_folder(folder: Path, files: Mapping[str, bytes]) -> str:
    """Write ``files`` and their manifest as the new ``folder``, and return the manifest's digest.

    They go to a hidden folder that is renamed at the end, so a crash leaves nothing under the final name.
    """
    manifest = _manifest({name: sha256(content) for name, content in files.items()})
    staging = folder.with_name(f".partial-{secrets.token_hex(6)}")
    try:
        for name, content in {**files, MANIFEST: manifest}.items():
            path = staging / name
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
        if folder.exists():
            raise FileExistsError("a record of that name exists")
        # Renaming onto a folder that holds files fails on every system, which closes the remaining race.
        staging.rename(folder)
    except OSError as error:
        raise RecordError(
            f"The record could not be written to {folder.parent}: {error.strerror or error}. "
            "Make room there, or name another folder with --runs."
        ) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return sha256(manifest)


def _is_litter(path: PurePosixPath) -> bool:
    return bool(_LITTER.fullmatch(path.name) or _LITTER_FOLDERS.intersection(path.parent.parts))


class Folder:
    """A written folder, and the digests that its manifest lists."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if self.path.is_file() and (self.path.parent / MANIFEST).is_file():
            self.path = self.path.parent
        if not any((self.path / name).is_file() for name in (MANIFEST, "run.json")):
            raise RecordError(
                f"{self.path} is not a run record. Give the folder that `rereserve select` named."
            )
        self._manifest = self._bytes(MANIFEST) or b""
        lines = (_LINE.fullmatch(line) for line in self._manifest.decode(errors="replace").splitlines())
        self.digests = {line[2]: line[1] for line in lines if line}
        self.digest = sha256(self._manifest)

    def _bytes(self, name: str) -> bytes | None:
        path = self.path / name
        try:
            return path.read_bytes() if path.is_file() else None
        except OSError as error:
            raise RecordError(f"{path} cannot be read: {error.strerror}.") from error

    def unchecked(self, name: str) -> bytes:
        return self._bytes(name) or b""

    def _fault(self, name: str, content: bytes | None) -> str:
        if content is None:
            return f"{name} is missing."
        if name not in self.digests:
            return f"{name} is not listed in {MANIFEST}."
        return "" if sha256(content) == self.digests[name] else f"{name} does not match its digest."

    def read(self, name: str) -> bytes:
        """Return a file that matches its digest."""
        content = self._bytes(name) if name in self.digests else b""
        if fault := self._fault(name, content):
            raise self.damaged(fault)
        return content or b""

    def damaged(self, fault: str) -> RecordError:
        return RecordError(f"The record {self.path} is damaged: {fault} Restore it from a copy.")

    def faults(self) -> Iterator[str]:
        """Name every file that is changed, missing or added."""
        if not self.digests or self._manifest != _manifest(self.digests):
            yield f"{MANIFEST} is missing or has been edited."
        found = {path.relative_to(self.path).as_posix() for path in self.path.rglob("*") if path.is_file()}
        for name in sorted((found | set(self.digests)) - {MANIFEST}):
            litter = name not in self.digests and _is_litter(PurePosixPath(name))
            if not litter and (fault := self._fault(name, self._bytes(name))):
                yield fault
