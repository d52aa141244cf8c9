"""Whatever goes wrong, an earlier result and the inputs stay as they were."""

import errno
import os
import shutil
import signal
from contextlib import chdir
from pathlib import Path

import pytest

from tests.processes import python
from tests.tiers import quick
from twoslab_fem.cli.main import main
from twoslab_fem.io.destination import MANIFEST

RUN = "backward case.toml measured.csv --duration 0.1 -o out"
SABOTAGED = """
import os, resource, signal, sys
from twoslab_fem.cli.main import main
from twoslab_fem.results import report
signal.signal(signal.SIGINT, signal.default_int_handler)
genuine = report.draw_report
def draw(*arguments):
    {}
    return genuine(*arguments)
report.draw_report = draw
sys.exit(main(sys.argv[1:]))
"""


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("finished")):
        assert main(["example", "."]) == main([*RUN.split(), "--cutoff", "5"]) == 0
    return folder


@pytest.fixture
def earlier(finished, twoslab):
    shutil.copytree(finished, ".", dirs_exist_ok=True)
    return contents()


NO_ROOM = "resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))"
FAULTS = {
    "interrupt": ("os.kill(os.getpid(), signal.SIGINT)", 130),
    "termination": ("os.kill(os.getpid(), signal.SIGTERM)", 130),
    "no room for the plot": (NO_ROOM, 2),
    "no room for the series": (f"report.Figure.savefig = lambda *_, **__: {NO_ROOM}", 2),
}


@pytest.mark.parametrize("name", quick(FAULTS, 0, 2))
def test_a_fault_while_writing(name, earlier):
    sabotage, code = FAULTS[name]
    done = python("-c", SABOTAGED.format(sabotage), *RUN.split(), check=False)
    assert done.returncode == code
    assert len(done.stderr.splitlines()) == 1
    assert contents() == earlier


def test_a_kill_leaves_only_a_hidden_folder(earlier):
    script = SABOTAGED.format("os.kill(os.getpid(), signal.SIGKILL)")
    assert python("-c", script, *RUN.split(), check=False).returncode in (-9, 128 + signal.SIGKILL)
    (partial,) = Path("out").glob(".twoslab-partial-*")
    shutil.rmtree(partial)
    assert contents() == earlier


@pytest.mark.parametrize("step", quick(range(6), 0, 4))
def test_a_failure_while_moving_the_files_in_is_undone(step, earlier, twoslab, monkeypatch):
    genuine, calls = os.replace, iter(range(100))

    def replace(source, target):
        if next(calls) == step:
            raise OSError(errno.ENOSPC, "No space left on device")
        genuine(source, target)

    monkeypatch.setattr(os, "replace", replace)
    code, _, err = twoslab(RUN)
    assert (code, "No space left" in err) == (2, True)
    assert contents() == earlier


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (RUN.replace("-o out", "-o /proc/out"), "cannot write"),
        (RUN.replace("-o out", "-o truth.csv/out"), "is a file"),
        (RUN.replace("measured.csv", "out/initial.csv"), "would overwrite the input"),
        (f"{RUN} --points out/../out/initial.csv", "would overwrite the input"),
        ("modes case.toml --count 2 --save case.toml", "would overwrite the input"),
        ("modes case.toml --count 2 --save measured.csv", "measured.csv is in the way"),
    ],
)
def test_a_bad_destination(command, words, earlier, twoslab):
    code, _, err = twoslab(command)
    assert (code, words in err) == (2, True)
    assert contents() == earlier


def test_a_new_result_leaves_no_part_of_the_old_one(earlier, twoslab):
    Path("out/notes.txt").write_text("mine")
    twoslab(f"{RUN} --engine analytic")
    names = [MANIFEST, "initial.csv", "notes.txt", "report.png", "summary.json"]
    assert sorted(os.listdir("out")) == names
