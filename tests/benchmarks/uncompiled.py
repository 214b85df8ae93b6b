"""What `pm.sample` does with a `pm.Model`, without compiling it: for `plain_pymc.py --uncompiled`.

nutpie, with its default settings, moves the `pm.Model`'s own transformed variables. The native kernel gives it their
density, which the tests hold equal to PyMC's.
"""

import math

from tqdm import tqdm

from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native.tape import record
from bayesmort.forecast.record import labelled
from bayesmort.inference.posterior import Posterior
from bayesmort.inference.sampler import nuts
from bayesmort.modelling.parameters import densities
from bayesmort.modelling.structure.future import standard_noise

DRAWS, TUNE = 1000, 400
NUTPIES_DEFAULTS = {"exact_normal_trajectory": False, "max_step_size": math.pi, "maxdepth": 10}


class InPymcsCoordinates(Posterior):
    def __init__(self, joint, built):
        super().__init__(joint)
        by_name = {variable.name: variable for variable in joint.sampled}
        self._steps, self.size = [], 0
        for random in (random for random in built.free_RVs if random.name in by_name):
            transform = built.rvs_to_transforms[random]
            scaled = getattr(transform, "transform_list", [transform])[-1]
            self._steps.append((by_name[random.name], scaled, self.size))
            self.size += scaled._centre.size

    def values(self, xp, point, given=None):
        leading, values, log_jacobian = point.shape[:-1], dict(given or {}), 0.0
        for variable, scaled, at in self._steps:
            leaders = [one.variable.public(values[one.variable.name], leading) for one in scaled.leaders]
            free, log_stretch = scaled.coloured(xp, point[..., at : at + scaled._centre.size], leaders, leading)
            log_jacobian = log_jacobian + log_stretch
            if variable.prior and variable.prior.dist == "Dirichlet":
                # PyMC's logits sum to zero, where the package's last one is zero.
                free = free + xp.sum(free, -1)
            if variable.prior:
                free, log_slope = densities.constrain(xp, variable.prior, free)
                log_jacobian = log_jacobian + xp.total(log_slope)
            values[variable.name] = variable.internal(free, leading)
        return self.joint.derive_times(xp, self.joint.derive_ages(xp, values)), log_jacobian


def sample(model, data, chains, seed):
    """The groups posterior and sample_stats."""
    joint = model._joint(data)
    posterior = InPymcsCoordinates(joint, model.build(data))
    program, settings = record(posterior.log_density, posterior.size), nuts.Settings(DRAWS, chains, TUNE, 0.8)
    found = nuts.sample(program, settings, seed, tqdm(disable=True), **NUTPIES_DEFAULTS)
    unseen = {variable.name: standard_noise(variable, chains * DRAWS, seed) for variable in joint.unseen}
    values = posterior.values(NUMPY, found.draws.reshape(-1, posterior.size), unseen)[0]
    draws = labelled(joint.variables, values, chains, DRAWS)
    statistics = draws[["chain", "draw"]].assign(
        {name: (("chain", "draw"), one) for name, one in found.statistics.items()}
    )
    return {"posterior": draws, "sample_stats": statistics}
