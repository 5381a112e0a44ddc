"""docs/own-robot.md, as its reader would follow it."""

import math
import re
import signal
import subprocess
from pathlib import Path

from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage

from coco_ros.msg import PlanStatus

PAGE = (Path(__file__).parents[3] / "docs" / "own-robot.md").read_text()
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


def test_the_tutorial_closes_the_loop(ros, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    states, plans = ros.listen(Odometry, "odom"), ros.listen(PathMessage, "plan")
    robot = ros.listen(PlanStatus, "simulator/status")
    for language, text in BLOCKS:
        if saved := re.match(r"# (\w+\.\w+)\n", text):
            Path(saved[1]).write_text(text)
        elif language == "sh" and text.startswith("coco "):
            subprocess.run(["bash", "-ec", text], check=True)
        elif language == "sh":  # It has a terminal of its own.
            ros.run(text.split()[0], ["bash", "-c", f"exec {text}"])
    planner, _, echo = ros.processes

    def has_arrived():
        position, velocity = states[-1].pose.pose.position, states[-1].twist.twist.linear
        return math.hypot(position.x - 1.2, position.y, velocity.x, velocity.y) < 0.1

    ros.wait(lambda: states and robot and has_arrived() and "Point(x=1." in echo.output, "the goal")
    assert max(abs(state.pose.pose.position.y) for state in states) > 0.3
    assert not [status.message for status in robot if status.level == PlanStatus.ERROR]
    assert {len(plan.poses) for plan in plans} - {0} == {9}
    echo.stop(signal.SIGKILL)
    assert planner.stop() == 0

    right, wrong = re.search(r"Change `(.*?)` to `(.*?)`", PAGE).groups()
    Path("puck.yaml").write_text(Path("puck.yaml").read_text().replace(right, wrong))
    again = ros.run("again", planner.popen.args)
    assert again.stop(None) == 1 and again.last_line.endswith(BLOCKS[-1][1].strip())
