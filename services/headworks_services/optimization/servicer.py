"""The RPCs of the optimization service."""

from collections.abc import Iterator

import grpc

from headworks.v1 import optimization_pb2 as pb
from headworks.v1.optimization_pb2_grpc import OptimizationServiceServicer
from headworks_services.optimization import admission
from headworks_services.optimization.backends import Backends
from headworks_services.optimization.scheduler import Scheduler
from headworks_services.optimization.store.networks import Networks
from headworks_services.optimization.store.studies import UNFINISHED, Store
from headworks_services.serving.errors import (
    InvalidArgumentError,
    ServiceError,
    statuses,
)

_PAGE_SIZE, _MOST_PAGE_SIZE = 50, 500
# A page stays under gRPC's default limit of 4 MiB, unless one design alone is larger.
_PAGE_BYTES = 3 * 2**20


class OptimizationServicer(OptimizationServiceServicer):
    def __init__(self, store: Store, backends: Backends, scheduler: Scheduler) -> None:
        self._store, self._backends, self._scheduler = store, backends, scheduler
        self._networks = Networks(store.engine)

    def CreateStudy(
        self, request: pb.CreateStudyRequest, context: grpc.ServicerContext
    ) -> pb.CreateStudyResponse:
        with statuses(context):
            id, is_new = admission.create(request, self._backends, self._store, self._networks)
            if is_new:
                self._scheduler.enqueue(id)
            warnings = self._store.summary(id).warnings
            return pb.CreateStudyResponse(study=self._scheduler.study(id), warnings=warnings)

    def ValidateStudy(
        self, request: pb.ValidateStudyRequest, context: grpc.ServicerContext
    ) -> pb.ValidateStudyResponse:
        with statuses(context):
            spec = admission.with_network(request.spec, self._networks)
            return pb.ValidateStudyResponse(diagnostics=admission.check(spec, self._backends)[0])

    def GetStudy(
        self, request: pb.GetStudyRequest, context: grpc.ServicerContext
    ) -> pb.GetStudyResponse:
        with statuses(context):
            return pb.GetStudyResponse(study=self._scheduler.study(request.study_id))

    def ListStudies(
        self, request: pb.ListStudiesRequest, context: grpc.ServicerContext
    ) -> pb.ListStudiesResponse:
        with statuses(context):
            size = min(request.page_size or _PAGE_SIZE, _MOST_PAGE_SIZE)
            page = self._store.page(_position(request.page_token), size + 1)
            return pb.ListStudiesResponse(
                studies=[study for _, study in page[:size]],
                next_page_token=str(page[size - 1][0]) if len(page) > size else "",
            )

    def WatchStudy(
        self, request: pb.WatchStudyRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.WatchStudyResponse]:
        with statuses(context):
            for study in self._scheduler.watch(request.study_id, context.is_active):
                yield pb.WatchStudyResponse(study=study)

    def CancelStudy(
        self, request: pb.CancelStudyRequest, context: grpc.ServicerContext
    ) -> pb.CancelStudyResponse:
        with statuses(context):
            self._scheduler.cancel(request.study_id)
            return pb.CancelStudyResponse(study=self._scheduler.study(request.study_id))

    def ExtendStudy(
        self, request: pb.ExtendStudyRequest, context: grpc.ServicerContext
    ) -> pb.ExtendStudyResponse:
        with statuses(context):
            if admission.extend(request, self._store):
                self._scheduler.enqueue(request.study_id)
            return pb.ExtendStudyResponse(study=self._scheduler.study(request.study_id))

    def DeleteStudy(
        self, request: pb.DeleteStudyRequest, context: grpc.ServicerContext
    ) -> pb.DeleteStudyResponse:
        with statuses(context):
            self._scheduler.delete(request.study_id)
            return pb.DeleteStudyResponse()

    def GetResults(
        self, request: pb.GetResultsRequest, context: grpc.ServicerContext
    ) -> pb.GetResultsResponse:
        with statuses(context):
            study = self._store.study(request.study_id)
            if study.state in UNFINISHED:
                message = f"study {study.id} has not ended; wait for it, or cancel it"
                raise ServiceError(grpc.StatusCode.FAILED_PRECONDITION, "STUDY_NOT_ENDED", message)
            page = pb.GetResultsResponse(study=study, summary=self._store.summary(study.id))
            position, size = _position(request.page_token) or 0, 0
            while design := self._store.design(study.id, position):
                size += design.ByteSize()
                count = len(page.designs) + len(page.references)
                if count == (request.page_size or _PAGE_SIZE) or (count and size > _PAGE_BYTES):
                    page.next_page_token = str(position)
                    break
                (page.references if design.origin else page.designs).append(design)
                position += 1
            return page

    def UploadNetwork(
        self, request: pb.UploadNetworkRequest, context: grpc.ServicerContext
    ) -> pb.UploadNetworkResponse:
        with statuses(context):
            warnings = self._backends.read(request.network)
            id = self._networks.add(request.network)
            return pb.UploadNetworkResponse(network_id=id, warnings=warnings)

    def GetNetwork(
        self, request: pb.GetNetworkRequest, context: grpc.ServicerContext
    ) -> pb.GetNetworkResponse:
        with statuses(context):
            return pb.GetNetworkResponse(network=self._networks.get(request.network_id))

    def DeleteNetwork(
        self, request: pb.DeleteNetworkRequest, context: grpc.ServicerContext
    ) -> pb.DeleteNetworkResponse:
        with statuses(context):
            self._networks.delete(request.network_id)
            return pb.DeleteNetworkResponse()


def _position(token: str) -> int | None:
    if token and not (token.isascii() and token.isdigit() and len(token) < 10):
        raise InvalidArgumentError("page_token", "is not a token that this server gave")
    return int(token) if token else None
