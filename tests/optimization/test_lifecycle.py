import sqlite3

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import headworks
from headworks.v1 import optimization_pb2 as pb
from headworks.v1.optimization_pb2_grpc import OptimizationServiceStub
from headworks.wire.channels import open_channel
from headworks_services.optimization.backends import Backends
from headworks_services.optimization.settings import with_defaults
from headworks_services.optimization.store.database import Database
from headworks_services.optimization.store.leases import Queue
from headworks_services.optimization.store.studies import Studies
from headworks_services.optimization.study_run import PausedError, Signals, StudyRun
from headworks_services.serving.settings import Capacity
from tests.models import BASE, outcome, quick_example, small_study, study
from tests.servers import eventually, headworks_command, served

TINY = study(BASE, sizes=(300,))


def code_of(call):
    with pytest.raises(headworks.ServerError) as caught:
        call()
    return caught.value.code.name


def test_health_and_reflection(server):
    channel = open_channel(server.address)
    names = {f"headworks.v1.{name}Service" for name in ("Optimization", "Sampling", "Simulation")}
    assert names <= set(ProtoReflectionDescriptorDatabase(channel).get_services())
    for name in ("", *names):
        response = health_pb2_grpc.HealthStub(channel).Check(
            health_pb2.HealthCheckRequest(service=name)
        )
        assert response.status == response.SERVING


def test_a_request_id_creates_one_study(client):
    first, again = (client.submit(TINY, request_id="once") for _ in range(2))
    assert first.id == again.id
    assert code_of(lambda: client.submit(TINY, seed=5, request_id="once")) == "ALREADY_EXISTS"


def test_studies_and_results_come_in_pages(client, server):
    stub = OptimizationServiceStub(open_channel(server.address))
    ids = [client.submit(TINY).id for _ in range(5)][::-1]
    first = stub.ListStudies(pb.ListStudiesRequest(page_size=3))
    second = stub.ListStudies(pb.ListStudiesRequest(page_size=2, page_token=first.next_page_token))
    assert (
        [one.id for one in (*first.studies, *second.studies)]
        == ids
        == [one.id for one in client.studies()][:5]
    )
    with pytest.raises(grpc.RpcError, match="page_token"):
        stub.ListStudies(pb.ListStudiesRequest(page_token="?"))
    definition = small_study(
        junctions=30, objectives=["cost", "network_resilience"], search={"designs": 70}
    )
    started = client.submit(definition, evaluations=30_000)
    names = [design.name for design in started.result().designs]
    assert names == [f"design-{number:03}" for number in range(1, 71)]
    assert len(stub.GetResults(pb.GetResultsRequest(study_id=started.id)).designs) == 50


def test_cancel_keeps_the_best_so_far_and_delete_removes_all(client):
    started = client.submit(small_study(junctions=40), time_limit_s=1000)
    best = next(progress.best for progress in started.watch() if progress.best)
    assert code_of(lambda: started.result(wait=False)) == "FAILED_PRECONDITION"
    started.cancel()
    assert started.result().designs[0].objectives["cost"] <= best["cost"] + 1e-6
    assert started.progress().state == "cancelled"
    started.delete()
    assert (
        code_of(started.progress)
        == code_of(started.delete)
        == code_of(started.cancel)
        == "NOT_FOUND"
    )


@pytest.mark.parametrize("case", ["auto", "front", "nsga2", "enumeration", "two stages"])
def test_a_study_paused_again_and_again_equals_an_undisturbed_one(client, server, tmp_path, case):
    definition, evaluations = {
        "auto": (small_study(junctions=30), 8000),
        "front": (small_study(objectives=["cost", "todini_index"], search={"designs": 9}), 8000),
        "nsga2": (small_study(search={"algorithm": "nsga2"}), 1000),
        "enumeration": (study(BASE), 256),
        "two stages": (quick_example(2, 2), 50),
    }[case]
    expected = client.submit(definition, evaluations=evaluations).result()
    spec, channel = definition.spec, open_channel(server.address)
    backends, database = Backends(channel, channel), Database.in_folder(tmp_path)
    spec.search.evaluations = evaluations
    spec.search.ClearField("time_limit_s")
    spec.search.CopyFrom(with_defaults(spec.search, backends.compile(spec.problem).compiled))
    Studies(database, "a", Capacity()).add(pb.Study(id="a"), spec, pb.Summary(), "", "")
    lease, signals, designs, pauses = Queue(database, 100).claim("a"), Signals(), None, 0
    # After every batch. A pause that came sooner would drop the batch, again and again.
    signals.pause.is_set = lambda: run.progress.evaluations > progress.evaluations

    def checkpoint(progress, arrays):
        lease.save(pb.Study(progress=progress), arrays)

    while designs is None:
        progress, saved = lease.checkpoint()
        try:
            run = StudyRun(spec, backends, signals, lambda _: None, checkpoint, 5)
            designs = run.run(spec.search, pb.Study(progress=progress), saved)
        except PausedError:
            pauses += 1
    assert pauses
    assert [one.inp for one in designs] == [one.inp for one in (*expected.designs, expected.today)]


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_a_restarted_server_resumes_its_studies(client, server, tmp_path, ending):
    definition, behind = (
        small_study(junctions=60),
        ("--simulation", server.address, "--sampling", server.address),
    )
    with served("optimization", *behind, data_dir=tmp_path) as first:
        other = headworks.connect(first.address)
        done = other.submit(TINY)
        stored = outcome(done.result())
        started = other.submit(definition, evaluations=150_000)
        eventually(lambda: started.progress().evaluations)
        getattr(first.process, ending)()
    with sqlite3.connect(tmp_path / "headworks.db") as database:
        query = "SELECT state, (SELECT count(*) FROM checkpoints) FROM studies ORDER BY number"
        state, checkpoints = database.execute(query).fetchall()[-1]
    if ending == "terminate":
        assert (state, checkpoints) == (pb.Study.STATE_QUEUED, 2)
    else:
        assert state == pb.Study.STATE_RUNNING
    with served("optimization", *behind, data_dir=tmp_path, listen=first.address):
        assert outcome(started.result()) == outcome(
            client.submit(definition, evaluations=150_000).result()
        )
        assert outcome(done.result()) == stored


def test_a_taken_port_or_folder_and_a_newer_database_are_clear_errors(server, tmp_path):
    behind = ("--simulation", server.address, "--sampling", server.address)

    def refusal(listen):
        ran = headworks_command(
            "serve", "optimization", *behind, "--listen", listen, "--data-dir", tmp_path
        )
        assert ran.returncode == 1
        return ran.stderr

    assert "cannot listen" in refusal(server.address)
    store = Database.in_folder(tmp_path)
    assert "another server is using" in refusal("127.0.0.1:0")
    with store.engine.begin() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = 'later'")
    store.close()
    assert "newer version" in refusal("127.0.0.1:0")
