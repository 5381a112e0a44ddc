"""A hybrid vehicle's engine schedule: plain CVXPY, with booleans and big-M rows.

Run `coco generate examples/hybrid_vehicle.py`, then `coco train examples/hybrid_vehicle.py`.
"""

import cvxpy as cp
import numpy as np

STEPS = 10
STEP = 1 / 60  # h
CAPACITY = 2.0  # kWh
BATTERY_LIMIT = 30.0  # kW, in or out
ENGINE_MIN, ENGINE_MAX = 8.0, 50.0  # kW, while it runs
IDLE_FUEL, START_FUEL = 12.0, 6.0  # g, for each step that it runs and each start

demand = cp.Parameter(STEPS, name="demand")  # kW at the wheels; negative when braking
charge = cp.Parameter(name="charge")  # kWh now
running = cp.Parameter(name="running")  # 1 if the engine is on now, else 0

on = cp.Variable(STEPS, boolean=True, name="on")
engine = cp.Variable(STEPS, name="engine")  # kW
battery = cp.Variable(STEPS, name="battery")  # kW drawn
energy = cp.Variable(STEPS + 1, name="energy")  # kWh

constraints = [
    engine >= ENGINE_MIN * on,
    engine <= ENGINE_MAX * on,
    engine + battery >= demand,  # the brakes take the rest
    battery >= -BATTERY_LIMIT,
    battery <= BATTERY_LIMIT,
    energy[0] == charge,
    energy[1:] == energy[:-1] - STEP * battery,
    energy >= 0,
    energy <= CAPACITY,
]
starts = cp.pos(cp.diff(cp.hstack([running, on])))
fuel = cp.sum(0.02 * cp.square(engine) + 3 * engine + IDLE_FUEL * on + START_FUEL * starts)
wear = 0.01 * cp.sum_squares(battery)
shortfall = 150 * cp.square(CAPACITY - energy[STEPS])

problem = cp.Problem(cp.Minimize(fuel + wear + shortfall), constraints)


def sample(rng):
    """Rolling roads: a cruising power with a swell and some noise on top."""
    phase = rng.uniform(0, 2 * np.pi) + rng.uniform(0.3, 1.0) * np.arange(STEPS)
    swell = rng.uniform(5, 25) * np.sin(phase)
    return {
        "demand": rng.uniform(5, 25) + swell + rng.normal(0, 2, STEPS),
        "charge": rng.uniform(0.1, 0.9) * CAPACITY,
        "running": rng.integers(2),
    }
