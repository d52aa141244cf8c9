"""Questions that scripts/run asks of the active Python. The exit code is the answer."""

import re
import sys
import tomllib
from importlib import import_module, metadata
from pathlib import Path


def lacks(extras: list[str]) -> bool:
    """Tell whether a requirement of the project, or of these extras, is not installed."""
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    optional = [line for extra in extras for line in project["optional-dependencies"][extra]]
    try:
        for line in project["dependencies"] + optional:
            metadata.version(re.split(r"[<>=]", line)[0])
    except metadata.PackageNotFoundError:
        return True
    return False


def main(question: str, extras: str = "") -> int:
    if question == "requirements":
        return lacks(extras.replace(",", " ").split())
    if question == "paths":
        for path in sys.path[1:]:
            print(f"import site; site.addsitedir({path!r})")
        return 0
    _, slepc, dolfinx = map(import_module, ["mpi4py.MPI", "slepc4py.SLEPc", "dolfinx"])
    if not re.match(r"0\.(9|10|11)\.", dolfinx.__version__):
        return 1
    if slepc.Sys.getVersion() < (3, 20):
        return 1
    print(sys.executable)
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
