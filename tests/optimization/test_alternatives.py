import numpy as np
import pytest
import wntr

from headworks.v1 import simulation_pb2 as pb
from headworks.wire.matrices import pack, unpack
from tests.models import quick_example

# What the search finds for Hillside when it may build no tank.
WITHOUT_A_TANK = 2_083_155


def certain():
    """The demo's study for the least cost, with demand as filed."""
    definition = quick_example()
    problem = definition.spec.problem
    problem.ClearField("uncertainty")
    del problem.objectives[1:], problem.constraints[3]
    return definition


def test_a_tank_is_built_where_the_best_designs_have_one(client):
    best = client.submit(certain(), evaluations=800).result().designs[0]
    assert best.feasible and best.objectives["cost"] < 0.9 * WITHOUT_A_TANK
    assert any("volume_m3" in change.quantities for change in best.changes)


def test_a_tank_that_only_costs_is_left_out(client):
    definition = certain()
    definition.spec.problem.decisions[1].new_tank.cost.fixed = 2e6
    best = client.submit(definition, evaluations=300).result().designs[0]
    assert best.feasible
    assert not any("volume_m3" in change.quantities for change in best.changes)


@pytest.mark.parametrize("floor_m", [62, 74])
def test_refitting_makes_a_tank_just_recover_or_just_not_fill_up(compiled, tmp_path, floor_m):
    problem = compiled(certain())
    parent = problem.starts[3].copy()
    parent[-3:] = 5, floor_m, 2000
    moves = [at for at, move in enumerate(problem.problem.moves) if move.name == "refit a tank"] * 3
    request = pb.RedesignRequest(
        problem_id=problem.id,
        genes=pack(np.tile(parent, (len(moves), 1))),
        moves=moves,
        weights=pack(np.ones((len(moves), 1))),
    )
    moved = unpack(problem.stub.Redesign(request).genes)
    fills = [fill_of(design, tmp_path) for design in problem.export(np.vstack([parent, moved]))]
    just_recovers = [0 <= fill[-1] - fill[0] <= 0.03 for fill in fills]
    is_nearly_full = [0.95 <= fill.max() <= 0.98 for fill in fills]
    is_fitted = np.logical_or(just_recovers, is_nearly_full)
    can_go_no_lower = (moved[:, -2] == 62) & [fill.max() < 0.95 for fill in fills[1:]]
    assert not is_fitted[0] and (is_fitted[1:] | can_go_no_lower).all()
    assert sum(is_nearly_full if floor_m == 62 else just_recovers) > len(moves) / 2


def fill_of(design, folder):
    """How full the new tank is over time, by WNTR's reading of the exported file."""
    (folder / "design.inp").write_bytes(design.inp)
    model = wntr.network.WaterNetworkModel(str(folder / "design.inp"))
    tank = model.get_node("NewTank1")
    heads = wntr.sim.EpanetSimulator(model).run_sim(str(folder / "run")).node["head"][tank.name]
    return (heads.to_numpy() - tank.elevation - tank.min_level) / (tank.max_level - tank.min_level)
