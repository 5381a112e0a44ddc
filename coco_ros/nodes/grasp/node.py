"""The `grasp_planner` node: task weights in; contacts, forces and quality out."""

import math
from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point, Vector3
from pydantic import Field
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from coco_ros.nodes.common.base import CocoNode, run
from coco_ros.nodes.common.health import WARN
from coco_ros.nodes.common.markers import BLUE, GREY, ORANGE, marker, xyz
from coco_ros.nodes.common.parameters import NodeSettings
from coco_ros.nodes.common.qos import LATCHED
from coco_ros.runtime.errors import CocoError, ParameterError
from coco_ros.runtime.recorder import load_recording
from coco_ros.srv import PlanGrasp
from coco_ros.systems.grasp.objects import TASK_NAMES, Array, GraspObject


class GraspSettings(NodeSettings):
    model: str = Field("grasp-paper", min_length=1, description="A shipped model's name, or a file")
    deadline: float = Field(1.0, gt=0, le=3600, description="Seconds allowed for one solve")
    record_misses: str = Field("", description="A JSON Lines file for cases that learning missed")


class GraspPlanner(CocoNode[GraspSettings]):
    """Serves `plan_grasp` for the object that its model was made for, which sits at `frame`."""

    live = frozenset({"deadline"})

    def __init__(self) -> None:
        super().__init__("grasp_planner", GraspSettings)

    def configure(self) -> None:
        self._policy = load_recording(self.settings.model, self.settings.record_misses)
        self._object = GraspObject.from_metadata(self._policy.program.metadata)
        self._meshes = []  # Made once, since thousands of points would slow every reply.
        if (triangles := self._object.triangles) is not None:
            shape = Marker.TRIANGLE_LIST, (*GREY, 0.5), [1.0] * 3, triangles.reshape(-1, 3)
            self._meshes.append(marker(Header(), "mesh", *shape))
        self._markers = self.create_publisher(MarkerArray, "markers", LATCHED)
        self.create_service(PlanGrasp, "plan_grasp", self._serve)

    def activate(self) -> None:
        self.health.report("ready")
        self._show(np.empty((0, 3)), np.empty((0, 3)))

    def _serve(self, request: PlanGrasp.Request, _: PlanGrasp.Response) -> PlanGrasp.Response:
        if not self.active:
            reason = "the planner is not active; activate it first"
            return PlanGrasp.Response(message=reason, status=self.health.report("inactive"))
        try:
            return self._plan(_checked(request.weights))
        except CocoError as error:
            status = self.health.report("refused", str(error), WARN)
            return PlanGrasp.Response(message=str(error), status=status)

    def _plan(self, weights: Array) -> PlanGrasp.Response:
        result = self._policy.solve(weights=weights, deadline=self.settings.deadline)
        if not result.solved:
            reason = f"no grasp was found within {self.settings.deadline:g} s; raise deadline"
            status = self.health.report("failed", reason, WARN, result)
            return PlanGrasp.Response(message=reason, status=status)
        contacts = np.asarray(result["contacts"], dtype=int)
        points, forces = self._object.points[contacts], result["forces"][:, contacts]
        self._show(points, forces[weights.argmax()])
        return PlanGrasp.Response(
            success=True,
            contacts=contacts.tolist(),
            points=[xyz(Point, point) for point in points],
            normals=[xyz(Vector3, normal) for normal in self._object.normals[contacts]],
            reaches=result["reaches"].tolist(),
            forces=[xyz(Vector3, force) for force in forces.reshape(-1, 3)],
            quality=float(result.cost),
            status=self.health.report("planned", result=result),
        )

    def _show(self, points: Array, forces: Array) -> None:
        """The mesh, the candidate points, the contacts, and arrows that push on them."""
        header = Header(stamp=self.get_clock().now().to_msg(), frame_id=self.settings.frame)
        size = self._object.radius
        dot, ball, shaft = [0.04 * size] * 3, [0.12 * size] * 3, (0.03 * size, 0.07 * size)
        markers = [
            Marker(header=header, action=Marker.DELETEALL),
            marker(header, "object", Marker.SPHERE_LIST, GREY, dot, self._object.points),
        ]
        for mesh in self._meshes:
            mesh.header = header
            markers.append(mesh)
        for index, (point, force) in enumerate(zip(points, forces, strict=True)):
            markers.append(marker(header, "contacts", Marker.SPHERE, BLUE, ball, (), point, index))
            if np.linalg.norm(force) > 1e-3:
                ends = [point - 0.6 * size * force, point]
                arrow = marker(header, "forces", Marker.ARROW, ORANGE, shaft, ends, index=index)
                markers.append(arrow)
        self._markers.publish(MarkerArray(markers=markers))


def _checked(weights: Sequence[float]) -> Array:
    if len(weights) != len(TASK_NAMES):
        raise ParameterError(
            f"weights: expected {len(TASK_NAMES)} numbers but got {len(weights)};"
            f" give one for each of {' '.join(TASK_NAMES)}"
        )
    for index, (weight, task) in enumerate(zip(weights, TASK_NAMES, strict=True)):
        if not 0 <= weight < math.inf:
            fault = "negative" if math.isfinite(weight) else "not finite"
            raise ParameterError(
                f"weights[{index}] ({task}) is {fault}: {weight:g}; give a finite number from 0 up"
            )
    return np.array(weights)


def main() -> None:
    """Run the node."""
    run(GraspPlanner)
