import multiprocessing
import pickle
import shutil
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

import ecgarc
from ecgarc.container import remote
from tests.helpers import tree
from tests.realdata import need
from tests.servers import serve
from tests.synthetic import ecg

LONG = ecg(200, seed=2)[0].T


@pytest.fixture
def site(packed, database, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "_FIRST_PAUSE_SECONDS", 0)
    monkeypatch.setattr(remote, "_END_BYTES", 1024)
    shutil.copy(packed(database)[0], tmp_path / "db.ecgz")
    with serve(tmp_path) as served:
        yield served


def test_every_command_reads_a_url(cli, site, database, tmp_path):
    url = f"{site.url}/db.ecgz?signature=secret"
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(ecgarc.open(url)))["long"].read(physical=False), LONG
    )
    assert cli("verify", url, "--against", database).status == 0
    assert "secret" not in cli("info", url).out
    assert cli("unpack", url).status == 0
    assert tree(tmp_path / "db") == tree(database)


def test_a_window_takes_few_small_requests(packed):
    path = packed(need("data/mitdb"))[0]
    with serve(path.parent) as site, ecgarc.open(f"{site.url}/{path.name}") as archive:
        window = archive["119"].read_seconds(625, 635)
        assert len(site.requests) <= 5
        assert sum(site.requests) <= 300_000
        site.requests.clear()
        archive["119"].read_seconds(1000, 1200)
        assert len(site.requests) == 1
    np.testing.assert_array_equal(window, ecgarc.open(path)["119"].read_seconds(625, 635))


def test_passing_faults_are_retried_and_lasting_ones_reported(site):
    site.failures += [503, "cut", 429]
    archive = ecgarc.open(f"{site.url}/db.ecgz")
    site.requests.clear()
    site.failures += [500] * 10
    with pytest.raises(ecgarc.StorageError, match="after 4 tries: the server answered 500"):
        archive["long"]
    assert len(site.requests) == 4
    site.failures[:] = [403]
    with pytest.raises(ecgarc.StorageError, match="403"):
        archive["long"]
    with pytest.raises(ecgarc.InputError, match="no archive at"):
        ecgarc.open(f"{site.url}/other.ecgz")


def test_a_server_that_ignores_ranges_is_named(site):
    site.honours_ranges = False
    with pytest.raises(ecgarc.StorageError, match="ignores range requests"):
        ecgarc.open(f"{site.url}/db.ecgz")


def test_an_object_that_changes_is_named(site, tmp_path):
    archive = ecgarc.open(f"{site.url}/db.ecgz")
    shutil.copy(tmp_path / "db.ecgz", tmp_path / "new").replace(tmp_path / "db.ecgz")
    with pytest.raises(ecgarc.StorageError, match="changed on the server"):
        archive["long"].read()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system has no fork")
def test_a_fork_gets_a_connection_of_its_own(site):
    archive = ecgarc.open(f"{site.url}/db.ecgz")
    archive["a"].read()
    child = multiprocessing.get_context("fork").Process(
        target=lambda: sys.exit(not np.array_equal(archive["long"].read(physical=False), LONG))
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


@pytest.fixture
def s3(monkeypatch, tmp_path):
    """An S3 server with dummy keys, and a client of it."""
    import boto3

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    settings = {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
        "NO_PROXY": "127.0.0.1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if not probe.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.1)
            client = boto3.Session().client("s3", endpoint_url=settings["AWS_ENDPOINT_URL"])
            client.create_bucket(Bucket="ecg")
            yield client, {"endpoint_url": settings["AWS_ENDPOINT_URL"]}
        finally:
            server.kill()


def test_s3_serves_an_archive_or_its_shards(s3, packed, database, tmp_path):
    client, options = s3
    ecgarc.pack(database, tmp_path / "shards", shard_size="30kB")
    for name, content in {"db.ecgz": packed(database)[0].read_bytes(), **tree(tmp_path)}.items():
        client.put_object(Bucket="ecg", Key=name, Body=content)
    for url in ("s3://ecg/db.ecgz", "s3://ecg/shards"):
        with ecgarc.open(url, storage_options=options) as archive:
            np.testing.assert_array_equal(archive["long"].read(physical=False), LONG)
            assert dict(archive.files) == tree(database)
    with ecgarc.open("s3://ecg/db.ecgz", storage_options=options) as archive:
        client.put_object(Bucket="ecg", Key="db.ecgz", Body=bytes(400_000))
        with pytest.raises(ecgarc.StorageError, match="changed on the server"):
            archive["long"].read()
    with pytest.raises(ecgarc.InputError, match="no archive at"):
        ecgarc.open("s3://ecg/other.ecgz", storage_options=options)


def test_a_missing_extra_is_named(packed, sample):
    hide = "import sys; sys.modules.update(s3fs=None, distributed=None, dask=None); from ecgarc.cli import main; main()"
    for arguments, extra in [
        (["info", "s3://ecg/db.ecgz"], "ecgarc[s3]"),
        (["verify", packed(sample)[0], "--scheduler", "tcp://127.0.0.1:9"], "ecgarc[dask]"),
    ]:
        result = subprocess.run(
            [sys.executable, "-c", hide, *arguments], capture_output=True, text=True, check=False
        )
        assert result.returncode == 2
        assert extra in result.stderr
