"""Values that share a sum, against the plain matrix product."""

import numpy as np

from coco_ros.runtime.kernel.layout import affine
from coco_ros.runtime.program import NONE


def test_alike_values_share_a_sum_and_all_come_out_right():
    rng, size = np.random.default_rng(0), 60
    for count in (0, 1, 40, 200):
        places, parameters = rng.integers(0, size, count), rng.integers(NONE, 3, count)
        factors, theta = rng.choice([-1.0, 2.0], count), np.append(rng.normal(size=3), 1.0)
        matrix = np.zeros((size, 4))
        np.add.at(matrix, (places, parameters), factors)

        table = affine(size, places, parameters, factors)
        sums = table.constants.copy()
        np.add.at(sums, table.places, table.factors * theta[table.parameters])
        np.testing.assert_allclose(sums[table.sources], matrix @ theta, atol=1e-12)
        np.testing.assert_array_equal(table.values[:size], matrix[:, NONE])
        assert count > 40 or table.sources.max() < size / 2
