"""The least bad of a fan of simple manoeuvres, for when no plan stays clear of traffic."""

import math

import numpy as np

from coco_ros.systems.freeflyer.jit import entry
from coco_ros.systems.freeflyer.mpc.clearance import rooms_of
from coco_ros.systems.freeflyer.mpc.plan import Plan
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import HORIZON, Scale
from coco_ros.systems.freeflyer.world.solids import NO_SOLIDS
from coco_ros.systems.freeflyer.world.traffic import NO_TRAFFIC, Traffic

_HEADINGS = np.arange(24) * 2 * math.pi / 24
#: Each manoeuvre makes for a velocity during so many steps, and then stops. The first only stops.
_MANOEUVRES = np.array(
    [(0, 0, 0), *((math.cos(a), math.sin(a), n) for n in (2, 4, 8) for a in _HEADINGS)]
)
#: A still obstacle is surely where it is, so coming near one weighs this much more.
_STILL_WEIGHT = 4.0
_COARSE = 2e-3


def evade(
    state: Array, solids: Array, traffic: Traffic, now: float, scale: Scale, times: Array
) -> Plan | None:
    """The manoeuvre that lacks the least room, or None if that is to stop."""
    fan = _fan(_MANOEUVRES, state, scale.step, scale.speed, scale.speed**2 / scale.length)
    plans = [Plan(times, states, accelerations) for states, accelerations in zip(*fan, strict=True)]

    def rooms(plan: Plan, solids: Array, traffic: Traffic) -> tuple[float, float]:
        return rooms_of(solids, scale.keep_out, traffic, now, True, scale, *plan, _COARSE)

    moving = [rooms(plan, NO_SOLIDS, traffic)[1] for plan in plans]
    best, most = 0, -math.inf
    for index in np.argsort(np.negative(moving), kind="stable").tolist():
        if moving[index] <= most:
            break
        still, _ = rooms(plans[index], solids, NO_TRAFFIC)
        if (room := moving[index] + _STILL_WEIGHT * still) > most:
            best, most = index, room
    return plans[best] if best else None


@entry
def _fan(
    manoeuvres: Array, state: Array, step: float, speed: float, most: float
) -> tuple[Array, Array]:
    states = np.zeros((len(manoeuvres), HORIZON + 1, 4))
    accelerations = np.zeros((len(manoeuvres), HORIZON + 1, 2))
    for index in range(len(manoeuvres)):
        x, y, vx, vy = state[0], state[1], state[2], state[3]
        for k in range(HORIZON + 1):
            row, wanted = states[index, k], speed * (k < manoeuvres[index, 2])
            row[0], row[1] = x, y
            if k < HORIZON:
                ax, ay = (
                    (wanted * manoeuvres[index, 0] - vx) / step,
                    (wanted * manoeuvres[index, 1] - vy) / step,
                )
                share = min(most / max(math.hypot(ax, ay), 1e-300), 1.0)
                ax, ay = share * ax, share * ay
                row[2], row[3], accelerations[index, k, 0], accelerations[index, k, 1] = (
                    vx,
                    vy,
                    ax,
                    ay,
                )
                x, y = x + (vx + ax * step / 2) * step, y + (vy + ay * step / 2) * step
                vx, vy = vx + ax * step, vy + ay * step
    return states, accelerations
