"""What a server keeps outlasts an upgrade and a full disk."""

import gzip

import psutil
import pytest

import headworks
from tests.kept_database import FOLDER
from tests.models import BASE, outcome, small_study, study
from tests.servers import eventually, served


def optimization(server, folder):
    behind = ("--simulation", server.address, "--sampling", server.address)
    return served("optimization", *behind, "--lease-seconds", "1", data_dir=folder)


def test_this_version_has_its_database_kept():
    assert (FOLDER / f"{headworks.__version__}.db.gz").exists(), "run python -m tests.kept_database"


@pytest.mark.parametrize("kept", sorted(FOLDER.glob("*.db.gz")), ids=lambda path: path.name)
def test_a_released_database_opens_and_its_studies_go_on(server, tmp_path, kept):
    (tmp_path / "headworks.db").write_bytes(gzip.decompress(kept.read_bytes()))
    with optimization(server, tmp_path) as upgraded, headworks.connect(upgraded.address) as client:
        *paused, ended = client.studies()
        assert [one.name for one in (*paused, ended)] == ["paused", "paused", "ended"]
        assert outcome(ended.result()) == outcome(client.submit(study(BASE)).result())
        for one in paused:
            before = one.progress().evaluations
            assert next(now for now in one.watch() if now.evaluations > before).state == "running"
            one.cancel()
            assert one.result().designs[0].feasible


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux's prlimit")
def test_a_study_waits_while_the_disk_takes_no_more(server, tmp_path):
    tiny = study(BASE, sizes=(300,))
    with optimization(server, tmp_path) as small, headworks.connect(small.address) as client:
        ended, running = client.submit(tiny), client.submit(small_study(), time_limit_s=10_000)
        stored, process = outcome(ended.result()), psutil.Process(small.process.pid)
        eventually(lambda: running.progress().evaluations)
        limits = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (1, limits[1]))
        with pytest.raises(headworks.ServerError, match="disk is full") as caught:
            client.submit(tiny)
        assert caught.value.code.name == "RESOURCE_EXHAUSTED"
        assert "disk is full" in eventually(lambda: running.progress().waiting_for)
        assert outcome(ended.result()) == stored
        process.rlimit(psutil.RLIMIT_FSIZE, limits)
        running.cancel()
        assert running.result().designs[0].feasible
