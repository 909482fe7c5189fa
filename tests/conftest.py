import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

# The tests' inputs are small, and two workers run at once. Spinning threads and Java's optimizing compiler
# would take more time than they save.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Without that compiler Java keeps only 48 MB for compiled code, and three Spark tests fill 37 MB of it.
os.environ.setdefault(
    "SPARK_SUBMIT_OPTS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:ReservedCodeCacheSize=256m"
)


def pytest_addoption(parser):
    parser.addoption("--all-engines", action="store_true", help="run every audit test on Spark too")


def pytest_generate_tests(metafunc):
    if "engine" in metafunc.fixturenames:
        metafunc.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.jvm)], indirect=True)


def _runs_by_default(item):
    """A test with the `engine` fixture runs locally, and on Spark if it or its case is marked `spark_too`."""
    on_spark = "engine" in item.fixturenames and item.callspec.params["engine"] == "spark"
    return not on_spark or item.get_closest_marker("spark_too")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if not config.getoption("--all-engines"):
        config.hook.pytest_deselected(items=[item for item in items if not _runs_by_default(item)])
        items[:] = filter(_runs_by_default, items)
    for item in items:
        if "spark_session" in item.fixturenames:
            item.add_marker(pytest.mark.jvm)
        if item.get_closest_marker("jvm"):
            item.add_marker(pytest.mark.xdist_group("jvm"))  # one worker, so one Spark session


@pytest.fixture(scope="session")
def spark_session():
    from fairot_spark.engines.spark.session import get_session

    return get_session()


@pytest.fixture
def spark(spark_session, monkeypatch):
    """The session, with Spark as the default engine."""
    monkeypatch.setenv("FAIROT_ENGINE", "spark")
    return spark_session


@pytest.fixture
def engine(request, monkeypatch):
    """The name of the default engine."""
    monkeypatch.setenv("FAIROT_ENGINE", request.param)
    if request.param == "spark":
        request.getfixturevalue("spark_session")
    return request.param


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


@pytest.fixture(scope="module")
def s3_endpoint():
    """A moto server on loopback, and the variables that point every client at it."""
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    settings = {"ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test", "REGION": "us-east-1"}
    settings |= {"ENDPOINT_URL": url, "ENDPOINT_URL_S3": url, "EC2_METADATA_DISABLED": "true"}
    with pytest.MonkeyPatch.context() as patch:
        for key, value in settings.items():
            patch.setenv(f"AWS_{key}", value)
        yield url
    server.stop()
