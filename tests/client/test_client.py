import csv
import hashlib
import json
import socket

import pytest
import wntr

import headworks
from tests.models import BASE, small_study, study


def test_results_as_files(client, tmp_path):
    definition = small_study(
        objectives=["cost", "network_resilience"], report=["pipe_count"], name="<b>x</b>"
    )
    result = client.submit(definition, seed=7, evaluations=1234).result()
    (tmp_path / "designs").mkdir()
    for name in ("design-999.inp", "mine.inp"):
        (tmp_path / "designs" / name).write_text("")
    result.save(tmp_path)
    rows = list(csv.DictReader((tmp_path / "designs.csv").open()))
    assert list(rows[0]) == ["design", "feasible", "cost", "network_resilience", "pipe_count"]
    assert [float(row["cost"]) for row in rows] == result.to_dataframe()["cost"].tolist()
    assert {row["feasible"] for row in rows} == {"true"}
    assert {path.stem for path in (tmp_path / "designs").iterdir()} == {
        "mine",
        *(row["design"] for row in rows),
    }
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["evaluations"], summary["seed"], summary["versions"]["epanet"]) == (
        1234,
        7,
        "2.3.5",
    )
    assert (
        summary["network_sha256"] == hashlib.sha256(definition.spec.problem.network.inp).hexdigest()
    )
    page = (tmp_path / "report.html").read_text()
    assert all(row["design"] in page for row in rows)
    assert ("<b>x" in page, "://" in page) == (False, False)


def test_wntr_models_go_in_and_come_out(client):
    model = wntr.network.WaterNetworkModel("Net1")
    model.get_link("10").length = 1234
    result = client.submit(study(model, sizes=(500,), sizing={"pipes": ["10"]})).result()
    pipe = result.designs[0].to_wntr().get_link("10")
    assert (pipe.length, pipe.diameter, result.designs[0].objectives["cost"]) == pytest.approx(
        (1234, 0.5, 61_700)
    )


def test_an_invalid_run_has_no_figures(client):
    outcome = client.simulate(BASE.replace("Headloss H-W", "Trials 1").encode())
    with pytest.raises(headworks.InputError, match="unbalanced"):
        _ = outcome.result


def test_a_server_that_never_answers_meets_the_deadline():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        client = headworks.connect(f"127.0.0.1:{silent.getsockname()[1]}", timeout_s=0.5)
        with pytest.raises(headworks.ServerError, match="did not answer in time"):
            client.study("a")


def test_a_token_goes_out_as_a_bearer_token():
    from concurrent.futures import ThreadPoolExecutor

    import grpc

    seen = {}

    class Recorder(grpc.GenericRpcHandler):
        def service(self, details):
            seen.update(details.invocation_metadata)

    server = grpc.server(ThreadPoolExecutor(1), [Recorder()])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    with pytest.raises(headworks.ServerError, match="does not run the service"):
        headworks.connect(f"127.0.0.1:{port}", token="secret").study("a")
    server.stop(0)
    assert seen["authorization"] == "Bearer secret"
