"""Sets covidnet up in .venv, with nothing but Python, and then runs the demo or the tests.

python scripts/bootstrap.py demo    install, and train on the synthetic demo corpus
python scripts/bootstrap.py test    install with all extras, and run the checks, build the manual and run the tests
python scripts/bootstrap.py quick   the same install, and only the tests that are quick
python scripts/bootstrap.py setup   only install with all extras
"""

import hashlib
import os
import subprocess
import sys
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def run(program: str, *arguments: str) -> None:
    print(">", program, *arguments, flush=True)
    # Byte code is written as modules are first used, which is quicker than having pip compile them all.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    if status := subprocess.run(
        [str(PROGRAMS / program), *arguments], cwd=ROOT, env=environment, check=False
    ).returncode:
        sys.exit(status)


def install(extras: str) -> None:
    stamp = ENVIRONMENT / f"installed{extras}-{hashlib.sha256((ROOT / 'pyproject.toml').read_bytes()).hexdigest()[:12]}"
    if not stamp.exists():
        print("Installing into .venv. With torch, that is some 6 GB and takes a few minutes.", flush=True)
        if not list(PROGRAMS.glob("pip*")):
            venv.create(ENVIRONMENT, with_pip=True)
        run("python", "-m", "pip", "install", "--quiet", "--no-compile", "--editable", f".{extras}")
        stamp.touch()


def main() -> None:
    action, *more = sys.argv[1:] or [""]
    if action not in ("demo", "test", "quick", "setup"):
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"covidnet needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    install("" if action == "demo" else "[dev]")
    if action == "demo":
        run("python", "train.py", "--config", "fbcqt_bilstm.yaml", *more)
        print(f"\nTo go on: {PROGRAMS / 'activate' if os.name == 'nt' else 'source .venv/bin/activate'}")
    if action == "test":
        run("ruff", "check", ".")
        run("ruff", "format", "--check", ".")
        with ThreadPoolExecutor(1) as beside:
            typing = beside.submit(run, "mypy")
            run("lint-imports")
            run("mkdocs", "build", "--strict")
            run("python", "tests/numba_cache.py")
            typing.result()
    if action in ("test", "quick"):
        chosen = ["-m", "not slow"] if action == "quick" else []
        run("python", "-m", "pytest", "--numprocesses=2", "--quiet", *chosen, *more)


if __name__ == "__main__":
    main()
