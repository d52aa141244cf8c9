"""Writing files so that a failure never leaves part of one, or harms an earlier one."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from twoslab_fem.errors import InputError
from twoslab_fem.parallel import Comm, on_root

_PREFIX = ".twoslab-partial-"


def check_destination(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Raise if these entries cannot be written in `folder`, or would replace an input."""
    with _writing(folder):
        home = _nearest(folder)
        if not home.is_dir():
            raise InputError(f"{home} is a file, not a folder: choose another output path")
        os.rmdir(tempfile.mkdtemp(prefix=_PREFIX, dir=home))
        for target in (folder / name for name in names):
            if target.is_dir() and target.suffix:
                raise InputError(f"{target} is a folder: choose another output path")
            for source in inputs if target.exists() else ():
                places = [source.resolve(), *source.resolve().parents]
                if source.exists() and any(target.samefile(place) for place in places):
                    raise InputError(
                        f"{target} would overwrite the input {source}: choose another output path"
                    )


@contextmanager
def staged(folder: Path, comm: Comm, replaces: Iterable[str] = ()) -> Iterator[Path]:
    """Lend a hidden folder, and move its contents into `folder` if the block succeeds. Collective.

    Entries named in `replaces` are removed even if they were not written again.
    """

    def begin() -> Path:
        with _writing(folder):
            stage = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=_nearest(folder)))
            (stage / "new").mkdir()
            return stage

    stage = on_root(comm, begin)
    try:
        with _writing(folder):
            yield stage / "new"
            comm.allgather(None)
            on_root(comm, lambda: _commit(stage, folder, replaces))
    finally:
        if comm.rank == 0:
            shutil.rmtree(stage, ignore_errors=True)


def _nearest(folder: Path) -> Path:
    return next(path for path in [folder.absolute(), *folder.absolute().parents] if path.exists())


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror or error}. Nothing there was changed; "
            "free some space, or choose another output path"
        ) from error


def _commit(stage: Path, folder: Path, replaces: Iterable[str]) -> None:
    new = stage / "new"
    for path in new.rglob("*"):
        if path.is_file():
            with path.open("rb") as stream:
                os.fsync(stream.fileno())
    with _writing(folder), _signals_deferred(), ExitStack() as undo:
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            os.replace(new, folder)
            return
        for name in dict.fromkeys([*replaces, *sorted(os.listdir(new))]):
            target, kept = folder / name, stage / f"old-{name}"
            if target.is_file() and (new / name).is_file() and _link(target, kept):
                # A file is replaced in one step, so its name never points at nothing.
                undo.callback(os.replace, kept, target)
            elif os.path.lexists(target):
                os.replace(target, kept)
                undo.callback(os.replace, kept, target)
            if (new / name).exists():
                os.replace(new / name, target)
                undo.callback(os.replace, target, new / name)
        undo.pop_all()


def _link(source: Path, target: Path) -> bool:
    with suppress(OSError):
        os.link(source, target)
    return target.exists()


@contextmanager
def _signals_deferred() -> Iterator[None]:
    caught: list[int] = []
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if (handler := signal.getsignal(number)) is not None:
                    signal.signal(number, lambda received, _: caught.append(received))
                    stack.callback(signal.signal, number, handler)
        yield
    for received in caught:
        signal.raise_signal(received)
