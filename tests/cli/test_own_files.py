"""A run replaces or removes only what an earlier run wrote, and nobody has changed since."""

import json
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.test_faults import contents
from tests.processes import environment
from tests.tiers import slow
from twoslab_fem.cli import commands
from twoslab_fem.io import destination
from twoslab_fem.io.destination import MANIFEST

BACKWARD = "backward case.toml measured.csv --duration 0.1 --cutoff 5 -o ."
TABLE = f"{BACKWARD} --engine analytic --only table,summary"
SERIES = f"{BACKWARD} --only series"
FIT = "fit case.toml measured.csv --engine analytic --only table,summary -o ."
SAVE = "modes case.toml --count 3 --engine analytic --save"


def mine(*names):
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(f"my own {name}")
    return {Path(name): Path(name).read_bytes() for name in names}


@pytest.mark.parametrize(
    ("example", "command", "name"),
    [
        ("slabs", TABLE, "initial.csv"),
        ("slabs", TABLE, "summary.json"),
        ("slabs", TABLE, MANIFEST),
        ("slabs", f"{BACKWARD} --only report", "report.png"),
        ("slabs", SERIES, "temperature.pvd"),
        ("slabs", SERIES, "temperature_steps/T5_0.vtu"),
        ("slabs", f"{SAVE} notes.txt", "notes.txt"),
        ("slabs", "example .", "measured.csv"),
        ("thermocouples", "forward case.toml measured.csv --only table -o .", "comparison.csv"),
        ("joint", FIT, "fitted.toml"),
        pytest.param("pipe", FIT, "history.csv", marks=slow),
    ],
)
def test_a_file_in_the_way_is_named_before_any_work(example, command, name, twoslab, monkeypatch):
    twoslab(f"example . --name {example}")
    mine(name, "other.txt", "temperature_steps/other.txt")
    before = contents()
    with monkeypatch.context() as patch:
        for work in ("backward", "forward", "fitting", "Engine"):
            patch.setattr(commands, work, None)
        code, out, err = twoslab(command)
    assert (code, out, f"{name} is in the way" in err, "--overwrite" in err) == (2, "", True, True)
    assert contents() == before
    assert twoslab(f"{command} --overwrite")[0] == 0
    changed = {str(path) for path, old in before.items() if contents()[path] != old}
    assert changed - {MANIFEST} == {name} - {MANIFEST}
    assert twoslab(command)[0] == 0


def test_files_that_a_run_does_not_write_are_not_in_its_way(twoslab):
    twoslab("example . --name joint")
    own = mine("history.csv", "report.png", "temperature.pvd", "temperature_steps/T0.pvtu")
    back = "backward fitted.toml measured.csv --duration 99 --engine analytic --only table,series"
    for command in (FIT, f"{FIT} --overwrite", f"{back} --start 0 -o ."):
        code, out, _ = twoslab(command)
        assert (code, "history.csv" in out, "report.png" in out) == (0, False, False)
        assert own.items() <= contents().items()
    assert {"initial.csv", "fitted.toml"} <= set(os.listdir())


def test_an_earlier_runs_files_are_removed_only_if_unchanged(twoslab):
    twoslab("example .")
    assert twoslab(f"{BACKWARD} --only table,series")[0] == 0
    own = mine("initial.csv", "temperature_steps/T1.pvtu")
    assert "it has been changed since" in twoslab(TABLE)[2]
    assert twoslab(f"{BACKWARD} --only summary --overwrite")[0] == 0
    left = {"case.toml", "measured.csv", "truth.csv", "summary.json", MANIFEST}
    assert {path: text for path, text in contents().items() if str(path) not in left} == own


def test_an_earlier_result_that_is_an_input_stays(twoslab):
    twoslab("example .")
    twoslab(TABLE)
    table = Path("initial.csv").read_bytes()
    assert "would overwrite the input" in twoslab(f"{TABLE} --points initial.csv --overwrite")[2]
    assert twoslab(f"{TABLE} --points initial.csv --only summary")[0] == 0
    assert Path("initial.csv").read_bytes() == table


def test_each_command_replaces_only_its_own_kind_of_file(twoslab):
    twoslab("example .")
    assert twoslab(f"{SAVE} summary.json")[0] == twoslab(f"{SAVE} summary.json")[0] == 0
    assert "another twoslab command" in twoslab(TABLE)[2]
    assert twoslab(f"{TABLE} --only table")[0] == twoslab("example . --name thermocouples")[0] == 0
    assert Path("summary.json").read_bytes().startswith(b"PK")
    assert "[sensor" in Path("case.toml").read_text()


def test_a_moved_folder_is_still_ones_own(twoslab):
    twoslab("example .")
    twoslab(f"{TABLE} -o first")
    shutil.copytree("first", "second", copy_function=shutil.copyfile)
    assert twoslab(f"{TABLE} -o second")[0] == 0


def test_links_are_not_followed_and_folders_not_replaced(twoslab):
    twoslab("example .")
    twoslab(TABLE)
    os.rename("initial.csv", "kept.csv")
    kept = Path("kept.csv").read_bytes()
    for target in ("nowhere", "kept.csv"):
        Path("initial.csv").unlink(missing_ok=True)
        Path("initial.csv").symlink_to(target)
        assert "initial.csv is in the way" in twoslab(TABLE)[2]
    assert twoslab(f"{TABLE} --cutoff 9 --overwrite")[0] == 0
    assert Path("kept.csv").read_bytes() == kept != Path("initial.csv").read_bytes()
    mine("report.png/photo.png", "temperature_steps")
    os.mkfifo("pipe")
    before = contents()
    assert "is a folder" in twoslab(f"{BACKWARD} --only report --overwrite")[2]
    assert "is a file" in twoslab(f"{SERIES} --overwrite")[2]
    assert "a device or a pipe" in twoslab(f"{SAVE} pipe --overwrite")[2]
    assert contents() == before


def test_a_manifest_cannot_name_files_elsewhere(twoslab):
    twoslab("example .")
    twoslab(f"{TABLE} -o out")
    manifest = json.loads(Path("out", MANIFEST).read_text())
    shutil.copy("out/initial.csv", "copy.csv")
    for name in ("../copy.csv", "temperature_steps/../../copy.csv"):
        manifest[name] = manifest["initial.csv"]
    Path("out", MANIFEST).write_text(json.dumps(manifest))
    assert twoslab(f"{TABLE} --only summary -o out")[0] == 0
    assert (os.path.exists("copy.csv"), os.path.exists("out/initial.csv")) == (True, False)


def test_a_replaced_file_keeps_its_permissions(twoslab):
    twoslab("example .")
    names = ["initial.csv", "a.modes"]
    for command, name in zip([TABLE, f"{SAVE} a.modes"], names, strict=True):
        twoslab(command)
        os.chmod(name, 0o600)
        first = os.stat(name).st_ino
        assert twoslab(command)[0] == 0
        assert (stat.S_IMODE(os.stat(name).st_mode), os.stat(name).st_ino != first) == (0o600, True)


@pytest.mark.parametrize(
    ("meanwhile", "words"),
    [
        (lambda run: run(f"{TABLE} --cutoff 9 -o out"), "another run wrote"),
        (lambda run: run(f"{TABLE} --only report -o out"), "another run wrote"),
        (lambda run: mine("out/summary.json"), "summary.json is in the way"),
        (lambda run: mine("out/.twoslab-lock"), "another run is writing"),
    ],
)
def test_what_appears_while_a_run_computes_is_kept(meanwhile, words, twoslab, monkeypatch):
    twoslab("example .")
    genuine, before = commands.backward, {}

    def backward(*arguments, **options):
        monkeypatch.setattr(commands, "backward", genuine)
        meanwhile(twoslab)
        before.update(contents())
        return genuine(*arguments, **options)

    monkeypatch.setattr(commands, "backward", backward)
    monkeypatch.setattr(destination, "LOCK_WAIT", 0.1)
    code, _, err = twoslab(f"{TABLE} -o out")
    assert (code, words in err, "space" in err) == (2, True, False)
    assert contents() == before


@slow
def test_runs_at_once_may_save_different_files_in_one_folder(twoslab):
    twoslab("example .")
    names = [f"new/{n}.modes" for n in range(4)]
    command = [sys.executable, "-m", "twoslab_fem", *SAVE.split()]
    runs = [subprocess.Popen([*command, name], env=environment()) for name in names]
    assert [run.wait() for run in runs] == [twoslab(f"{SAVE} {n}")[0] for n in names] == [0] * 4


def test_a_full_standard_output_is_an_error(twoslab):
    twoslab("example .")
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "twoslab_fem", *TABLE.split(), "--json"]
        done = subprocess.run(command, stdout=full, stderr=-1, text=True, env=environment())
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "standard output: No space left" in done.stderr
