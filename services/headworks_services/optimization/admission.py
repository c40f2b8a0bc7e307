"""Checks a study, and creates it once however often it is asked for."""

import hashlib
import re
import uuid
from importlib import metadata

import grpc

from headworks.v1 import optimization_pb2 as pb
from headworks.v1.network_pb2 import Diagnostic
from headworks.v1.sampling_pb2 import SampleRequest
from headworks.v1.simulation_pb2 import CompiledProblem
from headworks_services.optimization import settings
from headworks_services.optimization.backends import Backends
from headworks_services.optimization.store.studies import Store
from headworks_services.serving.errors import InvalidArgumentError, ServiceError, refuse_errors

_MOST_REQUEST_ID_CHARACTERS = 128


def check(spec: pb.StudySpec, backends: Backends) -> tuple[list[Diagnostic], CompiledProblem]:
    """Return all that is wrong or doubtful, errors first."""
    response = backends.compile(spec.problem)
    compiled = response.compiled
    found = [*response.diagnostics, *settings.faults(spec, compiled if compiled.genes else None)]
    if compiled.HasField("fresh_samples"):
        found += _sampling_faults(spec, compiled, backends)
    return sorted(found, key=lambda one: -one.severity), compiled


def _sampling_faults(
    spec: pb.StudySpec, compiled: CompiledProblem, backends: Backends
) -> list[Diagnostic]:
    probe = SampleRequest()
    probe.CopyFrom(compiled.fresh_samples)
    probe.samples, probe.method = 1, spec.problem.uncertainty.method
    try:
        backends.sample(probe, 0)
    except grpc.RpcError as error:
        if error.code() != grpc.StatusCode.INVALID_ARGUMENT:
            raise
        field, _, message = str(error.details()).partition(": ")
        if group := re.match(r"variables\[(\d+)\]", field):
            field = f"problem.{compiled.sample_fields[int(group[1])]}{field[group.end() :]}"
            field = field.replace(".fire.distribution", ".fire.factor")
        else:
            field = f"problem.uncertainty.{field}"
        return [
            Diagnostic(
                severity=Diagnostic.SEVERITY_ERROR, code="invalid", field=field, message=message
            )
        ]
    return []


def create(request: pb.CreateStudyRequest, backends: Backends, store: Store) -> tuple[str, bool]:
    """Return the study's ID, and whether it is new."""
    if len(request.request_id) > _MOST_REQUEST_ID_CHARACTERS:
        raise InvalidArgumentError(
            "request_id", f"has over {_MOST_REQUEST_ID_CHARACTERS} characters"
        )
    spec = request.spec
    sha256 = hashlib.sha256(spec.SerializeToString(deterministic=True)).hexdigest()
    while not (earlier := store.by_request(request.request_id)):
        diagnostics, compiled = check(spec, backends)
        refuse_errors(diagnostics, "spec.")
        search = settings.with_defaults(spec.search, compiled)
        summary = pb.Summary(
            objectives=[column for column in compiled.objectives if not column.role],
            search=search,
            engine=compiled.engine,
            network_sha256=hashlib.sha256(spec.problem.network.inp).hexdigest(),
            versions={**compiled.versions, "pymoo": metadata.version("pymoo")},
            warnings=diagnostics,
        )
        study = pb.Study(id=uuid.uuid4().hex[:16], name=spec.name, state=pb.Study.STATE_QUEUED)
        study.create_time.GetCurrentTime()
        settled = pb.StudySpec(name=spec.name, problem=spec.problem, search=search)
        if store.add(study, settled, summary, request.request_id, sha256):
            return study.id, True
    if earlier[1] != sha256:
        message = f"request_id: it created study {earlier[0]} from a different spec"
        raise ServiceError(grpc.StatusCode.ALREADY_EXISTS, "REQUEST_ID_REUSED", message)
    return earlier[0], False
