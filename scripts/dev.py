"""Set up what a task needs, in a virtual environment of the checkout, and run it.

    python3 scripts/dev.py demo        generate example data and audit it
    python3 scripts/dev.py test        the tests
    python3 scripts/dev.py lint        ruff, mypy and the rules for imports
    python3 scripts/dev.py browser     the report in Chromium
    python3 scripts/dev.py airflow     the tasks under a scheduler of Airflow 2.10 and 3, and the example DAG
    python3 scripts/dev.py stores      MinIO and Azurite on loopback, if their programs are on the PATH
    python3 scripts/dev.py packaging   installs from a wheel and from a git URL
    python3 scripts/dev.py cluster     a standalone cluster on loopback, with an executor killed
    python3 scripts/dev.py matrix      all audit tests on both engines: lowest versions, newest, Connect

Further arguments go to `fairot demo` or to pytest.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT, TESTS = ["-e", "."], ["-e", ".[test]"]
CONNECT = [*TESTS, "pyspark[connect]>=4"]
AIRFLOW = ["apache-airflow>=3,<4", "apache-airflow-providers-apache-spark"]
ON_BOTH_ENGINES = ("api", "auditing", "engines", "inputs", "store", "summary")  # folders of tests


def call(*command: str | Path, **variables: str) -> None:
    code = subprocess.call([str(part) for part in command], cwd=ROOT, env=os.environ | variables)
    if code:
        sys.exit(code)


def program(home: Path, name: str) -> Path:
    return home / "Scripts" / f"{name}.exe" if os.name == "nt" else home / "bin" / name


def lowest_versions() -> list[str]:
    """Each dependency and each table format's library, pinned to the release series of its lower bound."""
    project = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    required = project.partition("\ndependencies = [")[2].partition("\n]")[0]
    required += " ".join(re.findall(r"^(?:delta|iceberg) = (.*)", project, re.MULTILINE))
    return [f"{name}=={bound}.*" for name, bound in re.findall(r'"([\w-]+)>=([\d.]+)"', required)]


def environment(name: str, requirements: list[str]) -> Path:
    """The environment's Python. Installs only what an earlier call has not."""
    home = ROOT / name
    python, stamp = program(home, "python"), home / "installed.txt"
    if not python.exists():
        venv.create(home, with_pip=True)
    done = stamp.read_text() if stamp.exists() else ""
    wanted = f"{requirements} {(ROOT / 'pyproject.toml').stat().st_mtime_ns}\n"
    if wanted not in done:
        print(f"Installing into {name}; the first time takes a few minutes.", file=sys.stderr)
        call(python, "-m", "pip", "install", "--quiet", *requirements)
        stamp.write_text(done + wanted)
    return python


def main(task: str = "", *extra: str) -> None:
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.exit("fairot needs Python 3.10 or later.")
    pytest = ("-m", "pytest", "-q", *extra)
    if task == "demo":
        call(environment(".venv", PROJECT), "-m", "fairot_spark", "demo", *extra)
    elif task == "test":
        # Spark's tests run in one process, and the others beside them.
        call(
            environment(".venv", TESTS),
            *pytest,
            "-n",
            "2",
            "--dist",
            "loadgroup",
            OPENBLAS_NUM_THREADS="1",
            OMP_NUM_THREADS="1",
        )
    elif task == "lint":
        python = environment(".venv", TESTS)
        call(python, "-m", "ruff", "check", ".")
        call(python, "-m", "ruff", "format", "--check", ".")
        call(python, "-m", "mypy")
        call(program(ROOT / ".venv", "lint-imports"), "--no-cache")
    elif task == "browser":
        python = environment(".venv", ["-e", ".[test,browser]"])
        if not any(map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))):
            if os.name == "posix" and shutil.which("apt-get") and os.geteuid() == 0:
                call("apt-get", "update")
                call("apt-get", "install", "--yes", "chromium")
            else:
                call(python, "-m", "playwright", "install", "chromium")
        call(python, *pytest, "-m", "browser")
    elif task == "airflow":
        # Airflow's Spark provider brings pyspark-client, which cannot share an environment with pyspark.
        airflow = program(environment(".venv-airflow", AIRFLOW).parents[1], "airflow")
        older = program(environment(".venv-airflow2", ["apache-airflow==2.10.*"]).parents[1], "airflow")
        commands = {"AIRFLOW_COMMAND": str(airflow), "AIRFLOW_2_COMMAND": str(older)}
        call(environment(".venv", TESTS), *pytest, "-m", "airflow", **commands)
    elif task in ("packaging", "cluster", "stores"):
        call(environment(".venv", TESTS), *pytest, "-m", task)
    elif task == "matrix":
        audits = (*pytest, "--all-engines", *(f"tests/{name}" for name in ON_BOTH_ENGINES))
        # PySpark 3.5 imports distutils, which newer Pythons get from setuptools.
        call(environment(".venv-lowest", [*TESTS, *lowest_versions(), "setuptools"]), *audits)
        call(environment(".venv", CONNECT), *audits)
        call(environment(".venv", CONNECT), *audits, "-m", "jvm", SPARK_REMOTE="local[2]")
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:])
