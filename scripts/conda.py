"""Install the conda packages of environment.yml, with no conda client.

Usage: conda.py PREFIX SCALARS, where SCALARS is "real" or "complex".
"""

import asyncio
import os
import sys
from pathlib import Path

import rattler
import yaml


async def install(prefix: str, scalars: str) -> None:
    text = (Path(__file__).parents[1] / "environment.yml").read_text(encoding="utf-8")
    environment = yaml.safe_load(text.replace("petsc * real", f"petsc * {scalars}"))
    specs = [spec for spec in environment["dependencies"] if isinstance(spec, str)]
    machine = rattler.VirtualPackage.detect()
    packages = await rattler.solve(environment["channels"], specs, virtual_packages=machine)
    await rattler.install(packages, prefix, execute_link_scripts=False, show_progress=False)


if __name__ == "__main__":
    code = 0
    try:
        asyncio.run(install(*sys.argv[1:]))
    except Exception as error:
        print(error, file=sys.stderr, flush=True)
        code = 1
    # py-rattler's threads can crash the interpreter while it shuts down.
    os._exit(code)
