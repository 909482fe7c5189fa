from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def spark():
    from fairot_spark.engines.spark.session import get_session

    return get_session()


@pytest.fixture(scope="session")
def public_data():
    folder = ROOT.parent / "shared" / "data"
    if not (folder / "known-values.json").exists():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder


@pytest.fixture
def fairot(capsys):
    """Run the command in this process. Gives the exit code, stdout and stderr."""
    from fairot_spark.cli import main

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run
