"""A problem on a simulation server, as a planning platform would use it."""

import numpy as np

from headworks.results import Design
from headworks.v1 import simulation_pb2 as pb
from headworks.v1.simulation_pb2_grpc import SimulationServiceStub
from headworks.wire.channels import open_channel
from headworks.wire.matrices import pack, unpack


class Compiled:
    def __init__(self, address, study):
        self.stub = SimulationServiceStub(open_channel(address))
        response = self.stub.CompileProblem(pb.CompileProblemRequest(problem=study.spec.problem))
        assert response.HasField("compiled"), response.diagnostics
        self.problem = response.compiled
        self.id, self.starts = self.problem.problem_id, unpack(self.problem.starting_designs)

    def at_random(self, random, count):
        genes = self.problem.genes
        columns = [
            random.uniform(gene.lower, gene.upper, count)
            if gene.kind == gene.KIND_CONTINUOUS
            else random.integers(int(gene.upper) + 1, size=count)
            for gene in genes
        ]
        return np.column_stack(columns).astype(float)

    def _arguments(self, genes, samples):
        genes = pack(np.atleast_2d(np.asarray(genes, dtype=float)))
        return {
            "problem_id": self.id,
            "genes": genes,
            "samples": None if samples is None else pack(samples),
        }

    def evaluate(self, genes, samples=None, **more):
        response = self.stub.Evaluate(pb.EvaluateRequest(**self._arguments(genes, samples), **more))
        return unpack(response.objectives), unpack(response.violations), dict(response.failures)

    def export(self, genes, samples=None):
        responses = self.stub.ExportDesigns(
            pb.ExportDesignsRequest(**self._arguments(genes, samples))
        )
        return [Design(response.design) for response in responses]

    def design(self, **values):
        """Export today's genes with some changed. A key is a gene's name, with _ for a space."""
        genes, names = self.starts[0].astype(float), [gene.name for gene in self.problem.genes]
        for name, value in values.items():
            genes[names.index(name.replace("_", " "))] = value
        return self.export(genes)[0]

    def today(self):
        request = pb.ExportDesignsRequest(problem_id=self.id, today=True)
        return Design(next(self.stub.ExportDesigns(request)).design)
