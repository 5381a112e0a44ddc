"""Fixtures for tests against real nodes, each in its own process, over DDS on loopback."""

import os

import pytest

# Without this, an int in a float64 field is silently corrupted. Nodes inherit it.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def gazebo_is_set_up(request):
    """Its first use takes minutes and says so, which must not fall to whichever test is first."""
    if request.node.get_closest_marker("gazebo"):
        from coco_ros.sim.gazebo.install import find_or_install

        find_or_install()


def _graph():
    from coco_ros.nodes.bringup.graph import Graph

    with Graph() as graph:
        yield graph
        for process in graph.processes:
            process.stop()
            print(f"--- {process.name} ---\n{process.output}")
        assert not [p.name for p in graph.processes if "Traceback" in p.output]


@pytest.fixture
def ros():
    """A `Graph` with a domain of its own. A traceback from any of its nodes fails the test."""
    yield from _graph()


@pytest.fixture(scope="module")
def shared_ros():
    """The same for a whole module, since starting a node takes seconds."""
    yield from _graph()
