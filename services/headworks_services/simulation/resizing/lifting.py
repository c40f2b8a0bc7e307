"""What the friction in each pipe adds to the energy that a cubic metre takes to pump."""

import numpy as np

from headworks_services.serving.arrays import Floats
from headworks_services.simulation.engines.sensitivities.adjoint import LinearStep
from headworks_services.simulation.engines.sensitivities.factors import pattern_of
from headworks_services.simulation.engines.sensitivities.laws import slopes_at
from headworks_services.simulation.engines.sensitivities.totals import pump_energy
from headworks_services.simulation.results.trial import Trial

_STEPS = 32


def by_friction(trial: Trial, give: float) -> Floats:
    """Differentiate the energy in J by link, for the volumes now pumped and the levels now kept.

    Where levels switch the pumps, the exact derivative mostly tells which switch falls just
    before the end of the period. `give` scales how much more a pump delivers against less head:
    it is 1 for the pumps that there are, and near 0 for pumps chosen anew for the same flow.
    """
    network, run = trial.network, trial.run
    energy = pump_energy(network, run)
    spent = np.r_[0, (energy.rate * run.step_s).cumsum()]
    steps = spent.searchsorted((np.arange(_STEPS) + 0.5) / _STEPS * spent[-1]) - 1
    steps, counts = np.unique(steps, return_counts=True)
    pattern, slopes = pattern_of(network), slopes_at(trial.variants, run, steps, False)
    slopes.conductance[:, network.pumps] *= give
    weights = energy.slopes[steps].copy()
    # More flow takes more power, but for as much less time.
    flows = np.maximum(run.flow_m3_s[steps, network.pumps, 0], 1e-9)
    weights[:, : flows.shape[1]] -= run.power_w[steps, :, 0] / flows
    total = np.zeros(len(network.link_ids))
    for row, (step, count) in enumerate(zip(steps, counts, strict=True)):
        linear = LinearStep(pattern, slopes, row, run, step)
        by_link = linear.responses(energy.places, weights[row, :, None], False)[0][:, 0]
        total += by_link * (count / _STEPS * spent[-1] / energy.rate[step])
    return total
