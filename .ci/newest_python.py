"""Print the path of the newest Python on this machine, after trying to install a newer one."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from uv import find_uv_bin

NEWEST_PROMISED = (3, 14)
CONDA_PREFIX = Path(".venv-conda")
PROBE = "import sys, ssl; v = sys.version_info; v.releaselevel == 'final' and print(*v[:3])"


def said(*command: str | Path) -> str:
    """A command's output, or nothing if it fails."""
    result = subprocess.run(command, capture_output=True, text=True)
    return "" if result.returncode else result.stdout.strip()


def installed() -> dict[tuple[int, ...], Path]:
    """The interpreters on PATH, and those of pyenv, uv and `CONDA_PREFIX`, by version."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"), "versions")
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("*/bin"), CONDA_PREFIX / "bin"]
    folders += Path(said(find_uv_bin(), "python", "dir")).glob("cpython-*/bin")
    paths = [p for f in folders for p in f.glob("python3.*") if re.fullmatch(r"\.\d\d", p.suffix)]
    return {
        tuple(map(int, said(p, "-c", PROBE).split())): p for p in [Path(sys.executable), *paths]
    }


if __name__ == "__main__":
    wanted = "{}.{}".format(*NEWEST_PROMISED)
    installers = [[find_uv_bin(), "python", "install", "--no-bin", wanted]]
    if shutil.which("micromamba"):
        create = ["micromamba", "create", "--yes", "--prefix", str(CONDA_PREFIX.resolve())]
        installers.insert(0, [*create, "--channel", "conda-forge", f"python={wanted}"])
    found = installed()
    for command in installers:
        if max(found) < NEWEST_PROMISED:
            said(*command)
            found = installed()
    if max(found) < NEWEST_PROMISED:
        print(
            f"Python {wanted} could not be found or installed, and is NOT tried.", file=sys.stderr
        )
    print(found[max(found)])
