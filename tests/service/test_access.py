"""Tokens, projects and TLS, on the Compose file's own server."""

import importlib
import json
import os
import shutil
import subprocess
from types import SimpleNamespace

import grpc
import pytest
import trustme
from google.protobuf import message_factory
from grpc_health.v1 import health_pb2, health_pb2_grpc

import headworks
from headworks.v1 import optimization_pb2, sampling_pb2, simulation_pb2
from headworks.wire.channels import open_channel
from headworks_services.serving.errors import StartError
from headworks_services.serving.settings import Security, Settings
from headworks_services.serving.transport import refuse_exposure
from tests.deployment import compose, make_secrets
from tests.models import BASE, ROOT, study
from tests.servers import headworks_command, served

MARK = "Jsecret"
MODEL = BASE.replace("J2", MARK)
PROTOS = (ROOT / "protos").rglob("*.proto")
FILES = [importlib.import_module(f"headworks.v1.{path.stem}_pb2").DESCRIPTOR for path in PROTOS]
METHODS = {
    method.name: method
    for file in FILES
    for service in file.services_by_name.values()
    for method in service.methods
}
SAMPLE = sampling_pb2.SampleRequest(
    variables=[{"count": 1, "distribution": {"uniform": {"max": 1}}}], samples=2
)


@pytest.fixture(scope="module")
def site(postgres, tmp_path_factory):
    folder = tmp_path_factory.mktemp("compose")
    secrets = folder / "secrets"
    tokens = make_secrets(secrets, ["north", "south"])
    more = {
        "HEADWORKS_LOG_LEVEL": "debug",
        "HEADWORKS_WORKERS": "1",
        "HEADWORKS_MAX_PER_PROJECT": "2",
        "HEADWORKS_SERVICE_TOKEN": str(secrets / "service-token"),
    }
    with compose(folder, postgres, **more) as server:
        tls = headworks.Tls(ca=secrets / "ca.crt")
        clients = {
            name: headworks.connect(server.address, token=tokens[name], tls=tls) for name in tokens
        }
        channel = open_channel(server.address, tls.credentials())
        yield SimpleNamespace(
            server=server, secrets=secrets, tokens=tokens, channel=channel, **clients
        )


def call(site, method, token, request=None):
    """Return the status and the first response of any RPC."""
    request = request or message_factory.GetMessageClass(method.input_type)()
    stub = site.channel.unary_stream(f"/{method.containing_service.full_name}/{method.name}")
    metadata = [("authorization", f"Bearer {token}")] if token else []
    try:
        answers = list(stub(request.SerializeToString(), metadata=metadata, timeout=200))
    except grpc.RpcError as error:
        return error.code().name, error.details()
    return "OK", message_factory.GetMessageClass(method.output_type).FromString(answers[0])


def id_paths(message, depth=2):
    """Yield the path of each field that names something which a server keeps."""
    for field in message.fields:
        if field.name.endswith("_id") and field.name != "request_id":
            yield (field.name,)
        elif field.message_type and not field.is_repeated and depth > 1:
            yield from ((field.name, *rest) for rest in id_paths(field.message_type, depth - 1))


@pytest.mark.parametrize("name", sorted(METHODS))
def test_every_rpc_refuses_a_missing_or_wrong_token(site, name):
    assert [call(site, METHODS[name], token)[0] for token in (None, "wrong")] == [
        "UNAUTHENTICATED"
    ] * 2
    if METHODS[name].containing_service.file == optimization_pb2.DESCRIPTOR:
        service_token = (site.secrets / "service-token").read_text()
        assert call(site, METHODS[name], service_token)[0] == "UNAUTHENTICATED"


def test_every_rpc_treats_another_projects_resources_as_absent(site):
    definition, north, south = study(MODEL, sizes=(300,)), *site.tokens.values()
    started = site.north.submit(definition)
    started.result()
    compiling = simulation_pb2.CompileProblemRequest(problem=definition.spec.problem)
    owned = {
        "study_id": started.id,
        "network_id": site.north.upload_network(MODEL.encode()).id,
        "problem_id": call(site, METHODS["CompileProblem"], north, compiling)[
            1
        ].compiled.problem_id,
    }
    walked = []
    for name in sorted(METHODS, key=lambda name: name.startswith("Delete")):
        for path in id_paths(METHODS[name].input_type):

            def answer(token, id, name=name, path=path):
                fields = {path[-1]: id} if len(path) == 1 else {path[0]: {path[1]: id}}
                request = message_factory.GetMessageClass(METHODS[name].input_type)(**fields)
                code, details = call(site, METHODS[name], token, request)
                return code, str(details).replace(id, "ID")

            id, refusal = owned[path[-1]], answer(south, "0" * 16)
            assert refusal[0] in ("NOT_FOUND", "FAILED_PRECONDITION"), name
            assert answer(south, id) == refusal, name
            assert answer(north, id)[0] != refusal[0], name
            walked.append(name)
    assert {"CreateStudy", "WatchStudy", "DeleteNetwork", "ExportDesigns"} <= set(walked)


def test_a_project_lists_watches_and_is_limited_by_its_own_studies_alone(site):
    endless = study(MODEL, sizes=range(100, 400, 5), search={"algorithm": "nsga2"})
    running = [site.north.submit(endless, time_limit_s=10_000, request_id=id) for id in "ab"]
    with pytest.raises(headworks.ServerError, match="has 2 unfinished studies") as caught:
        site.north.submit(endless)
    assert caught.value.code.name == "RESOURCE_EXHAUSTED"
    theirs = site.south.submit(study(MODEL, sizes=(300,)), request_id="a")
    assert [one.id for one in site.south.studies()] == [theirs.id]
    watch = running[0].watch()
    next(watch)
    with pytest.raises(headworks.ServerError, match="there is no study"):
        next(site.south.study(running[0].id).watch())
    running[0].cancel()
    assert list(watch)[-1].state == "cancelled"
    for one in running:
        one.delete()


def test_logs_name_the_study_and_hold_no_token_or_model(site):
    started = site.south.submit(study(MODEL, sizes=(300,)))
    started.result()
    with pytest.raises(headworks.InputError, match=MARK):
        site.south.upload_network(MODEL.replace(MARK, "J9", 1).encode())
    call(site, METHODS["GetStudy"], "wrong-secret", optimization_pb2.GetStudyRequest(study_id=MARK))
    call(
        site,
        METHODS["GetStudy"],
        site.tokens["south"],
        optimization_pb2.GetStudyRequest(study_id=MARK),
    )
    about = [event for event in site.server.events() if event.get("study_id") == started.id]
    assert {"Evaluate", "GetResults"} <= {event.get("method") for event in about}
    text = site.server.log.read_text() + site.server.get("/metrics")[1]
    service_token = (site.secrets / "service-token").read_text()
    assert [
        one for one in (MARK, "wrong-secret", service_token, *site.tokens.values()) if one in text
    ] == []


def test_tokens_are_added_and_revoked_without_a_restart(site, monkeypatch):
    file, listing = site.secrets / "tokens", METHODS["ListStudies"]
    before = file.read_text()
    token = headworks_command("token", "east", "--tokens", file).stdout.strip()
    assert token not in file.read_text()
    monkeypatch.setenv("HEADWORKS_TOKEN", token)
    ran = headworks_command(
        "--tls-ca", site.secrets / "ca.crt", "cancel", "a", "--server", site.server.address
    )
    assert "there is no study 'a'" in ran.stderr
    file.write_text(before + "east in-plain-text\n")
    assert call(site, listing, site.tokens["north"])[0] == "UNAUTHENTICATED"
    assert "line 4: expected" in site.server.log.read_text()
    file.write_text(before)
    assert [call(site, listing, one)[0] for one in (token, site.tokens["north"])] == [
        "UNAUTHENTICATED",
        "OK",
    ]
    assert (
        health_pb2_grpc.HealthStub(site.channel).Check(health_pb2.HealthCheckRequest()).status == 1
    )


def test_the_node_example_runs_a_study_from_the_protos_alone(site, tmp_path):
    example = ROOT / "examples" / "node"
    if not (shutil.which("node") and (example / "node_modules").exists()):
        pytest.skip("needs Node.js, and 'npm install' in examples/node, which 'make test' runs")
    (tmp_path / "in.inp").write_text(BASE)
    command = ["node", example / "size_pipes.js", site.server.address, "in.inp", "best.inp"]
    ours = {"HEADWORKS_TOKEN": site.tokens["south"], "HEADWORKS_TLS_CA": site.secrets / "ca.crt"}
    ran = subprocess.run(command, cwd=tmp_path, env=os.environ | ours, capture_output=True)
    assert ran.returncode == 0, ran.stderr
    (expected,) = site.south.submit(study(BASE), evaluations=5000).result().designs
    assert json.loads(ran.stdout)["cost"] == expected.objectives["cost"]
    assert (tmp_path / "best.inp").read_bytes() == expected.inp


def test_mutual_tls_and_the_service_token_admit_only_our_own(site, tmp_path):
    ca, cert, key, token = (
        site.secrets / name for name in ("ca.crt", "tls.crt", "tls.key", "service-token")
    )
    trustme.CA().issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        stranger := tmp_path / "pem"
    )
    options = (
        "--tls-cert",
        cert,
        "--tls-key",
        key,
        "--tls-client-ca",
        ca,
        "--service-token",
        token,
    )
    with served("sampling", *options) as server:

        def status(tls, token):
            try:
                headworks.connect(
                    server.address, token=token, tls=tls, timeout_s=100 if tls == ours else 0.3
                ).sample(SAMPLE)
            except headworks.ServerError as error:
                return error.code.name
            return "OK"

        ours = headworks.Tls(ca, cert, key)
        assert [status(ours, one) for one in (token.read_text(), None)] == ["OK", "UNAUTHENTICATED"]
        for tls in (
            False,
            headworks.Tls(ca),
            headworks.Tls(ca, stranger, stranger),
            headworks.Tls(stranger, cert, key),
        ):
            assert status(tls, token.read_text()) in ("UNAVAILABLE", "DEADLINE_EXCEEDED")
    ran = headworks_command("serve", "sampling", "--tls-cert", cert, "--tls-key", stranger)
    assert "are not a PEM certificate and its unencrypted key" in ran.stderr


@pytest.mark.parametrize(
    ("service", "security", "words"),
    [
        ("all", {"tokens": "t"}, "give --tls-cert"),
        ("all", {"tls_cert": "c"}, "give --tokens"),
        ("all", {"tls_cert": "c", "service_token": "s"}, "give --tokens"),
        ("optimization", {"tls_cert": "c", "tokens": "t"}, "give --tls-ca"),
        ("all", {"tls_cert": "c", "tokens": "t"}, None),
        ("all", {"tls_cert": "c", "tls_client_ca": "a"}, None),
        ("simulation", {"tls_cert": "c", "service_token": "s"}, None),
        ("optimization", {"allow_insecure": True}, None),
    ],
)
def test_leaving_loopback_needs_credentials(service, security, words):
    behind = "simulation:1" if service == "optimization" else None
    settings = Settings(service, "0.0.0.0:1", "", simulation=behind, security=Security(**security))
    if words:
        with pytest.raises(StartError, match=words):
            refuse_exposure(settings)
    else:
        refuse_exposure(settings)
