"""The folder that a command writes into, and which of the files there it may replace.

A hidden manifest in the folder lists each file that the command has written, with its kind and its
checksum. A run replaces or removes a file only if the manifest shows that it is of the run's own
kind, and that nobody has changed it.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import SoftFileLock, Timeout

from twoslab_fem.errors import InputError
from twoslab_fem.io.atomic import move_in, require_writable, staged, writing_to
from twoslab_fem.parallel import Comm, on_root

MANIFEST = ".twoslab-files.json"
_LOCK = ".twoslab-lock"
# In seconds. A run holds the lock only to check files and move them, at about 1 GB a second.
LOCK_WAIT = 20.0
_REMEDY = "Move it, choose another output path, or give --overwrite to replace it"


class Destination:
    """An output folder. Building one checks that it can be written. All methods are collective.

    Args:
        folder: It is made when the first files arrive.
        kind: What the run writes: "results", "modes" or "example".
        comm: The ranks of the run.
        overwrite: Whether any file of the same name may be replaced, unless it is an input.
        inputs: The files that the run reads. They are never replaced or removed.
        outdated: Patterns of the files that this run outdates. Those that it does not write again
            are removed, if they are an earlier run's and unchanged.

    Attributes:
        written: The names of the files that the run has put into the folder.
    """

    def __init__(
        self,
        folder: Path,
        kind: str,
        comm: Comm,
        overwrite: bool = False,
        inputs: Iterable[Path] = (),
        outdated: Iterable[str] = (),
    ) -> None:
        self.folder, self.comm, self._kind, self._overwrite = folder, comm, kind, overwrite
        self._inputs, self._outdated = list(inputs), list(outdated)
        self._claimed: list[str] = []
        self._manifest_at_claim: dict[str, Any] = {}
        self.written: list[str] = []
        on_root(comm, lambda: require_writable(folder))

    def claim(self, names: Iterable[str]) -> None:
        """Name the files that the run will write, in order, and raise if any is in the way."""

        def check() -> None:
            with writing_to(self.folder), self._locked():
                self._manifest_at_claim = self._read_manifest()
                self._require_room(self._claimed, self._manifest_at_claim)

        self._claimed = list(names)
        on_root(self.comm, lambda: check() if self.folder.exists() else None)

    def staged(self) -> AbstractContextManager[Path]:
        """Lend a hidden folder for the claimed files, and move them in if the block succeeds."""
        return staged(self.folder, self.comm, self._commit)

    def _commit(self, stage: Path) -> None:
        """Check again, since the folder may have changed while the run computed."""
        files = [path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file()]
        names = sorted(files, key=self._claimed.index)
        entries = {name: self._entry(stage / name) for name in names}
        with self._locked():
            manifest = self._read_manifest()
            left_over = [name for name in self._outdated_files() if name not in names]
            self._refuse_other_run([*names, *left_over], manifest)
            self._require_room(names, manifest)
            removed = [name for name in left_over if self._is_unchanged(name, manifest)]
            kept = {name: entry for name, entry in manifest.items() if name not in removed}
            (stage / MANIFEST).write_text(json.dumps(kept | entries, indent=1) + "\n")
            move_in(stage, self.folder, [MANIFEST, *names], removed)
        for subfolder in {(self.folder / name).parent for name in removed} - {self.folder}:
            # It stays if it holds anything.
            with suppress(OSError):
                subfolder.rmdir()
        self.written = names

    def _refuse_other_run(self, names: list[str], manifest: dict[str, Any]) -> None:
        for name in () if self._overwrite else names:
            if manifest.get(name) != self._manifest_at_claim.get(name):
                raise InputError(
                    f"another run wrote {self.folder / name} while this one was computing. Its "
                    "files were kept: give each run its own output path"
                )

    def _require_room(self, names: list[str], manifest: dict[str, Any]) -> None:
        for name in names:
            self._refuse_irreplaceable(self.folder / name)
        for name in () if self._overwrite else names:
            if os.path.lexists(self.folder / name) and not self._is_unchanged(name, manifest):
                raise InputError(
                    f"{self.folder / name} is in the way: {self._origin(name, manifest)}. {_REMEDY}"
                )

    def _refuse_irreplaceable(self, target: Path) -> None:
        """Raise for what not even `overwrite` replaces."""
        if target.is_dir():
            fault = f"{target} is a folder, not a file"
        elif os.path.lexists(target.parent) and not target.parent.is_dir():
            fault = f"{target.parent} is a file, not a folder"
        elif target.exists() and not target.is_file():
            fault = f"{target} is a device or a pipe, not a file"
        elif source := self._input_at(target):
            fault = f"{target} would overwrite the input {source}"
        else:
            return
        raise InputError(f"{fault}: choose another output path")

    def _origin(self, name: str, manifest: dict[str, Any]) -> str:
        """Say why a file is not this run's to replace."""
        if name not in manifest:
            return "twoslab has no record of having written it"
        if manifest[name].get("kind") != self._kind:
            return "another twoslab command wrote it, for another purpose"
        return "it has been changed since twoslab wrote it"

    def _is_unchanged(self, name: str, manifest: dict[str, Any]) -> bool:
        """Tell whether a file is as a run of this kind wrote it."""
        path = self.folder / name
        is_listed = name in manifest and path.is_file() and not path.is_symlink()
        return is_listed and manifest[name] == self._entry(path)

    def _entry(self, path: Path) -> dict[str, str]:
        with path.open("rb") as stream:
            return {"kind": self._kind, "sha256": hashlib.file_digest(stream, "sha256").hexdigest()}

    def _outdated_files(self) -> list[str]:
        paths = (path for pattern in self._outdated for path in self.folder.glob(pattern))
        return [p.relative_to(self.folder).as_posix() for p in paths if not self._input_at(p)]

    def _input_at(self, path: Path) -> Path | None:
        sources = self._inputs if path.exists() else ()
        return next((file for file in sources if file.exists() and path.samefile(file)), None)

    def _read_manifest(self) -> dict[str, Any]:
        self._refuse_irreplaceable(path := self.folder / MANIFEST)
        if not path.exists():
            return {}
        with suppress(ValueError):
            manifest = json.loads(path.read_bytes())
            if isinstance(manifest, dict) and all(isinstance(e, dict) for e in manifest.values()):
                return manifest
        if self._overwrite:
            return {}
        raise InputError(f"{path} is in the way: it is no list of twoslab's files. {_REMEDY}")

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Keep other runs out. The lock is a plain file, which serves on every file system."""
        lock = self.folder / _LOCK
        try:
            with SoftFileLock(lock, timeout=LOCK_WAIT):
                yield
        except Timeout:
            raise InputError(
                f"another run is writing to {self.folder}: wait for it, or choose another output "
                f"path. If no other run is going, delete {lock}"
            ) from None
