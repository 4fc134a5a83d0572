import numpy as np
import pytest

import ecgarc
from tests.helpers import tree, write_record
from tests.servers import dask_cluster, killer
from tests.synthetic import ecg

# Dask leaves sockets to the garbage collector when a worker dies.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@pytest.fixture(scope="module")
def cluster():
    with dask_cluster() as running:
        yield running


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster") / "db"
    for number in range(24):
        write_record(folder, f"r{number}", ecg(120, seed=number)[0])
    (folder / "broken.hea").write_text("?")
    (folder / "empty").mkdir()
    return folder


def test_a_cluster_gives_the_same_bytes_even_if_workers_are_killed(cluster, source, tmp_path):
    remote = {"scheduler": cluster.scheduler_address}
    reports = []
    for name, options in [("local", {}), ("remote", {**remote, "progress": killer(cluster)})]:
        with pytest.warns(ecgarc.Warning, match="broken.hea"):
            reports.append(
                vars(ecgarc.pack(source, tmp_path / name, shard_size="400kB", **options)) | {"output": ""}
            )
    assert tree(tmp_path / "remote") == tree(tmp_path / "local")
    assert reports[0] == reports[1]
    assert ecgarc.verify(tmp_path / "remote", against=source, **remote) == ecgarc.verify(
        tmp_path / "remote", against=source
    )
    cluster.wait_for_workers(2)
    ecgarc.unpack(tmp_path / "remote", tmp_path / "out", progress=killer(cluster), **remote)
    assert tree(tmp_path / "out") == tree(source)
    assert (tmp_path / "out/empty").is_dir()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["local", "out", "remote"]


def test_a_cluster_finds_damage_and_computes_on_a_record(cli, cluster, source, tmp_path):
    assert (
        cli(
            "pack",
            source / "r1",
            source / "r2",
            "--per-record",
            "-o",
            "out",
            "--scheduler",
            cluster.scheduler_address,
        ).status
        == 0
    )
    with cluster.get_client() as client:
        mean = (
            ecgarc.open(tmp_path / "out")["r1"]
            .to_dask(chunk_samples=10_000)
            .mean(axis=0)
            .compute(scheduler=client)
        )
    np.testing.assert_allclose(mean, ecg(120, seed=1)[0].mean(axis=1) / 200)
    with (tmp_path / "out/r2.ecgz").open("r+b") as file:
        file.seek(5000)
        file.write(b"damage")
    for command in ("verify", "unpack"):
        result = cli(command, "out", "--scheduler", cluster.scheduler_address)
        assert result.status == 1
        assert "record r2" in result.out + result.err
