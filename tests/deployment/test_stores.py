"""Real stores, which these tests start on loopback."""

import base64
import os
import shutil
import socket
import subprocess
import sys
import time

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import LOANS, assert_same_tables, fresh_environment, loan_frame
from pyarrow import fs

from fairot_spark import audit
from fairot_spark.base.locations import open_filesystem
from fairot_spark.inputs.lakes.delta import remote_table

pytestmark = pytest.mark.stores
KEY = base64.b64encode(b"a key for tests").decode()
# It is killed when so many of the run's files are written, with the next one open.
KILLED = """
import itertools, os, signal, sys
from fairot_spark.cli import main
from fairot_spark.store import writer
usual, count = writer.write_file, itertools.count()
def dying(filesystem, path, data):
    if next(count) == int(sys.argv[1]) or "/runs/" in path:
        stream = filesystem.open_output_stream(path, compression=None)
        stream.write(data[:100])
        os.kill(os.getpid(), signal.SIGKILL)
    usual(filesystem, path, data)
writer.write_file = dying
main(sys.argv[2:])
"""


def minio(port, folder):
    settings = {
        "MINIO_ROOT_USER": "tester",
        "MINIO_ROOT_PASSWORD": KEY,
        "MINIO_UPDATE": "off",
        "MINIO_BROWSER": "off",
    }
    settings |= {"AWS_ACCESS_KEY_ID": "tester", "AWS_SECRET_ACCESS_KEY": KEY, "AWS_REGION": "us-east-1"}
    settings |= {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}", "AWS_EC2_METADATA_DISABLED": "true"}
    return ["minio", "server", "--address", f"127.0.0.1:{port}", folder], settings, "s3://lake"


def azurite(port, folder):
    command = ["azurite-blob", "--blobHost", "127.0.0.1", "--blobPort", str(port), "--location", folder]
    connection = f"AccountName=tester;AccountKey={KEY};BlobEndpoint=http://127.0.0.1:{port}/tester"
    settings = {"AZURITE_ACCOUNTS": f"tester:{KEY}", "AZURE_STORAGE_CONNECTION_STRING": connection}
    return [*command, "--skipApiVersionCheck", "--disableTelemetry", "--silent"], settings, "az://lake"


@pytest.fixture(scope="module", params=[minio, azurite])
def lake(request, tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command, settings, root = request.param(port, str(tmp_path_factory.mktemp("store")))
    assert shutil.which(command[0]), f"Put {command[0]} on the PATH."
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name, value)
        server = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        try:
            for _ in range(120):
                time.sleep(0.5)
                with socket.socket() as probe:
                    if not probe.connect_ex(("127.0.0.1", port)):
                        break
            filesystem, path = open_filesystem(root)
            if filesystem.type_name == "s3":
                filesystem = fs.S3FileSystem(
                    endpoint_override=settings["AWS_ENDPOINT_URL"],
                    region="us-east-1",
                    allow_bucket_creation=True,
                )
            filesystem.create_dir(path)
            pq.write_table(
                pa.Table.from_pandas(loan_frame(8000)), f"{path}/loans/a.parquet", filesystem=filesystem
            )
            yield root
        finally:
            server.terminate()
            server.wait()


def test_input_output_the_plan_and_an_export(lake, fairot):
    from deltalake import DeltaTable, write_deltalake

    uri, options = remote_table(f"{lake}/delta", {})
    write_deltalake(uri, loan_frame(8000), storage_options=options)
    expected = audit(loan_frame(8000), LOANS, plan=True, id="id")
    for name in ("loans", "delta"):
        result = audit(f"{lake}/{name}", LOANS, plan=True, id="id", output=f"{lake}/audits", run_id=name)
        assert_same_tables(result, expected)
        assert len(result.plan_table()) == len(expected.plan_table()) > 0
    assert fairot("check", f"{lake}/audits")[0] == 3 and fairot("report", f"{lake}/audits")[0] == 0
    export = ["export", f"{lake}/audits", "--format", "delta", "--output", f"{lake}/dashboard"]
    assert fairot(*export)[0] == 0 and "there already" in fairot(*export)[1]
    assert len(DeltaTable(f"{lake}/dashboard/tests", storage_options=options).file_uris()) == 1


@pytest.mark.parametrize("files", [6, 1000], ids=["among the tables", "in the last file"])
def test_a_killed_run_is_incomplete_until_its_retry(lake, fairot, files):
    output = f"{lake}/killed-{files}"
    arguments = [
        "audit",
        f"{lake}/loans",
        "--group",
        "ethnicity",
        "--decision",
        "approved",
        "--plan",
        "--id",
        "id",
    ]
    arguments += ["--output", output, "--run-id", "day"]
    environment = fresh_environment() | {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert (
        subprocess.run([sys.executable, "-c", KILLED, str(files), *arguments], env=environment).returncode
        == -9
    )
    code, _, err = fairot("check", output, "--run-id", "day")
    assert code == 2 and "incomplete" in err
    assert fairot(*arguments)[0] == 0 and fairot("check", output, "--run-id", "day")[0] == 3
