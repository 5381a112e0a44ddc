"""Turn a solution of the restated program into one of the stated program."""

import math

import numpy as np

from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled
from coco_ros.runtime.kernel.plumbing.lanes import zeros
from coco_ros.runtime.kernel.plumbing.struct import Indices, Struct, Vector
from coco_ros.runtime.kernel.rows import alternative_violation, checked_cost
from coco_ros.runtime.presolve.restatement import Restatement


class Lifting(Struct):
    is_needed: int
    stated: Layout
    variables: Indices
    first_cluster: int  # among the choices
    cluster_count: int
    one_starts: Indices  # [alternative of a cluster]: the first of the booleans that it sets
    ones: Indices
    x: Vector  # the trial itself, if nothing was restated
    values: Vector


def build_lifting(
    restatement: Restatement, stated: Layout, searched: Layout, trial: Vector
) -> Lifting:
    ones = [c.members[pattern == 1] for c in restatement.clusters for pattern in c.patterns]
    return Lifting(
        is_needed=stated is not searched,
        stated=stated,
        variables=restatement.variables,
        first_cluster=restatement.first_cluster,
        cluster_count=len(restatement.clusters),
        one_starts=np.cumsum([0, *map(len, ones)]),
        ones=np.concatenate([[], *ones]),
        x=trial if stated is searched else zeros(stated.variable_count),
        values=zeros(stated.form_count),
    )


@compiled
def lifted_cost(lifting: Lifting, layout: Layout, trial: Vector, values: Vector) -> float:
    """Fill `x`, and check it against the stated rows. Return its cost, or infinity.

    The `values` of the forms only pick each cluster's pattern.
    """
    x, starts = lifting.x, layout.choice_starts
    if not lifting.is_needed:
        return checked_cost(layout, x, lifting.values)
    for variable in range(len(x)):
        x[variable] = 0.0
    for i in range(len(lifting.variables)):
        x[lifting.variables[i]] = trial[i]
    for choice in range(lifting.first_cluster, lifting.first_cluster + lifting.cluster_count):
        nearest, least = starts[choice], math.inf
        for alternative in range(starts[choice], starts[choice + 1]):
            violation = alternative_violation(layout, values, alternative)
            if violation < least:
                nearest, least = alternative, violation
            if least == 0.0:
                break
        pattern = nearest - starts[lifting.first_cluster]
        for i in range(lifting.one_starts[pattern], lifting.one_starts[pattern + 1]):
            x[lifting.ones[i]] = 1.0
    return checked_cost(lifting.stated, x, lifting.values)
