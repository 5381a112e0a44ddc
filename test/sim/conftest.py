"""DART, the engine of modern Gazebo, as a `Plant` made from the world that `gz sim` is given."""

import tempfile
from xml.etree import ElementTree

import numpy as np
import pytest

from coco_ros.sim.gazebo.modern import prepare
from coco_ros.sim.gazebo.world import origin_of
from coco_ros.sim.stage import open_plant
from coco_ros.systems.cartpole import physics


def numbers(element, path, default=None):
    return np.array(element.findtext(path, default).split(), float)


class DartPlant:
    """dartpy's own SDF reader skips springs and friction, so this one takes each value itself."""

    def __init__(self, stage):
        import dartpy

        self._dart, self._spec = dartpy, stage.robot
        with tempfile.TemporaryDirectory() as folder:
            sdf = ElementTree.parse(prepare(stage, folder).world).find("world")
        self._world = self._dart.simulation.World()
        self._world.setGravity(numbers(sdf, "gravity"))
        self._world.setTimeStep(*numbers(sdf, "physics/max_step_size"))
        # Gazebo's choice too.
        detector = self._dart.collision.OdeCollisionDetector()
        self._world.getConstraintSolver().setCollisionDetector(detector)
        self._models = {
            model.get("name"): self._skeleton(model)
            for model in sdf.findall("model")
            if model.find("static") is None
        }
        self._robot, self._origin = self._models[stage.robot.name], origin_of(stage.scene)
        self.reset(stage.start)

    @property
    def time(self):
        return round(self._world.getTime(), 9)

    @property
    def state(self):
        return np.append(self._robot.getPositions(), self._robot.getVelocities()) + self._origin

    def reset(self, state):
        self._world.reset()
        self._robot.setPositions((state - self._origin)[:2])
        self._robot.setVelocities((state - self._origin)[2:])
        for name, side in (("left_wall", -1), ("right_wall", 1)):
            if wall := self._models.get(name):
                tip, _ = physics.tip(self._spec.plant, state)
                wall.setPositions([max(side * tip - self._spec.plant.wall_distance, 0)])
                wall.resetVelocities()

    def advance(self, force, duration):
        forces = np.append(force, 0.0)[:2]
        for _ in range(round(duration / self._world.getTimeStep())):
            self._robot.setForces(forces)
            self._world.step()

    def close(self):
        pass

    def _pose(self, element):
        x, y, z, *angles = numbers(element, "pose", "0 0 0 0 0 0")
        pose = self._dart.math.Isometry3()
        pose.set_translation([x, y, z])
        pose.set_rotation(self._dart.math.eulerZYXToMatrix(angles[::-1]))
        return pose

    def _skeleton(self, model):
        skeleton = self._dart.dynamics.Skeleton(model.get("name"))
        bodies, places = {"world": None}, {"world": self._pose(model).inverse()}
        for spec in model.findall("joint"):
            parent, child = spec.findtext("parent"), spec.findtext("child")
            link = model.find(f"link[@name='{child}']")
            kind = spec.get("type").replace("fixed", "weld").title()
            create = getattr(skeleton, f"create{kind}JointAndBodyNodePair")
            joint, body = create(bodies[parent]) if bodies[parent] else create()
            bodies[child], places[child] = body, self._pose(link)
            joint.setTransformFromParentBodyNode(places[parent].inverse().multiply(places[child]))
            if (axis := spec.find("axis")) is not None:
                self._set_axis(joint, axis)
            self._set_body(body, link)
        self._world.addSkeleton(skeleton)
        return skeleton

    def _set_axis(self, joint, axis):
        joint.setAxis(numbers(axis, "xyz"))
        joint.setDampingCoefficient(0, *numbers(axis, "dynamics/damping", "0"))
        joint.setSpringStiffness(0, *numbers(axis, "dynamics/spring_stiffness", "0"))
        joint.setRestPosition(0, *numbers(axis, "dynamics/spring_reference", "0"))
        joint.setPositionLowerLimit(0, *numbers(axis, "limit/lower", "-inf"))
        joint.setPositionUpperLimit(0, *numbers(axis, "limit/upper", "inf"))
        joint.setLimitEnforcement(True)

    def _set_body(self, body, link):
        dynamics = self._dart.dynamics
        if (inertial := link.find("inertial")) is not None:
            body.setMass(*numbers(inertial, "mass"))
            body.setLocalCOM(self._pose(inertial).translation())
            body.setMomentOfInertia(*(numbers(inertial, f"inertia/i{a}{a}")[0] for a in "xyz"))
        for collision in link.findall("collision"):
            (solid,) = collision.find("geometry")
            sizes = [numbers(solid, size.tag).squeeze() for size in solid]
            node = body.createShapeNode(getattr(dynamics, f"{solid.tag.title()}Shape")(*sizes))
            node.setRelativeTransform(self._pose(collision))
            node.createCollisionAspect()
            friction = numbers(collision, "surface/friction/ode/mu", "1")
            node.createDynamicsAspect().setFrictionCoeff(*friction)


@pytest.fixture(scope="session")
def open_engine():
    """`open_plant`, which also knows "dart"."""
    return lambda name, stage: DartPlant(stage) if name == "dart" else open_plant(name, stage)
