"""The RPCs of the sampling service."""

import grpc

from headworks.v1.sampling_pb2 import FitRequest, FitResponse, SampleRequest, SampleResponse
from headworks.v1.sampling_pb2_grpc import SamplingServiceServicer
from headworks.wire.matrices import pack
from headworks_services.sampling.drawing import draw
from headworks_services.sampling.fitting import fit
from headworks_services.serving.errors import statuses


class SamplingServicer(SamplingServiceServicer):
    def Sample(self, request: SampleRequest, context: grpc.ServicerContext) -> SampleResponse:
        with statuses(context):
            return SampleResponse(values=pack(draw(request)))

    def Fit(self, request: FitRequest, context: grpc.ServicerContext) -> FitResponse:
        with statuses(context):
            return fit(request)
