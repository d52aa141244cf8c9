"""Writing files so that a failure never leaves part of one, or harms an earlier one."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from twoslab_fem.errors import InputError
from twoslab_fem.parallel import Comm, on_root

_PREFIX = ".twoslab-partial-"
# Windows has no SIGHUP.
_ENDING_SIGNALS = [
    number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")
]


def require_writable(folder: Path) -> None:
    """Raise unless files can be written in `folder`, which need not exist yet."""
    with writing_to(folder):
        home = _nearest(folder)
        if not home.is_dir():
            raise InputError(f"{home} is a file, not a folder: choose another output path")
        os.rmdir(tempfile.mkdtemp(prefix=_PREFIX, dir=home))


@contextmanager
def staged(folder: Path, comm: Comm, commit: Callable[[Path], None]) -> Iterator[Path]:
    """Lend a hidden folder, the stage, for files that are meant for `folder`. Collective.

    If the block succeeds on every rank, the first calls `commit` with the stage, to `move_in`
    its files. The stage is then removed.
    """

    def begin() -> Path:
        with writing_to(folder):
            stage = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=_nearest(folder)), "new")
            stage.mkdir()
            return stage

    def end() -> None:
        with writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
            commit(stage)

    stage = on_root(comm, begin)
    try:
        with writing_to(folder):
            yield stage
        comm.allgather(None)
        on_root(comm, end)
    finally:
        if comm.rank == 0:
            shutil.rmtree(stage.parent, ignore_errors=True)


def move_in(stage: Path, folder: Path, names: list[str], removed: Iterable[str] = ()) -> None:
    """Move files from a stage into `folder` in this order, and remove others: all, or nothing.

    Names are relative paths. A file that is replaced hands its permissions on to the new one.
    """
    for name in names:
        with (stage / name).open("rb") as stream:
            os.fsync(stream.fileno())
    with _signals_deferred(), ExitStack() as undo:
        for number, name in enumerate([*removed, *names]):
            new, target, kept = stage / name, folder / name, stage.with_name(f"old-{number}")
            replaces_file = new.exists() and target.is_file()
            if replaces_file:
                shutil.copymode(target, new)
            if replaces_file and not target.is_symlink() and _link(target, kept):
                # A file is replaced in one step, so its name never points at nothing.
                undo.callback(os.replace, kept, target)
            elif os.path.lexists(target):
                os.replace(target, kept)
                undo.callback(os.replace, kept, target)
            if not target.parent.exists():
                target.parent.mkdir()
                undo.callback(target.parent.rmdir)
            if new.exists():
                os.replace(new, target)
                undo.callback(os.replace, target, new)
        undo.pop_all()


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn the system's refusal to write in `folder` into an `InputError`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror or error}. Nothing there was changed. "
            "Mend that, or choose another output path"
        ) from error


def _nearest(folder: Path) -> Path:
    return next(path for path in [folder.absolute(), *folder.absolute().parents] if path.exists())


def _link(source: Path, target: Path) -> bool:
    with suppress(OSError):
        os.link(source, target)
    return target.exists()


@contextmanager
def _signals_deferred() -> Iterator[None]:
    caught: list[int] = []
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in _ENDING_SIGNALS:
                if (handler := signal.getsignal(number)) is not None:
                    signal.signal(number, lambda received, _: caught.append(received))
                    stack.callback(signal.signal, number, handler)
        yield
    for received in caught:
        signal.raise_signal(received)
