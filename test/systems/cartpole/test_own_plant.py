"""A plant from its file to a model, and from the model to the controller and the simulators."""

import json
from dataclasses import replace

import numpy as np
import pytest
from cartpoles import LIGHT, SHORT, SHORT_FILE, saved_model, untrained
from scipy.linalg import expm
from typer.testing import CliRunner

import coco_ros
from coco_ros.cli.main import app
from coco_ros.runtime.errors import FileError, ParameterError
from coco_ros.sim.cartpole import balance
from coco_ros.sim.mujoco_plant import MujocoPlant
from coco_ros.sim.stage import read_stage
from coco_ros.systems.cartpole import problem
from coco_ros.systems.cartpole.contact_mpc import wall_law
from coco_ros.systems.cartpole.controller import CartpoleController, LqrController
from coco_ros.systems.cartpole.plant import SHIPPED, CartpolePlant, plant_of, read_plant
from coco_ros.systems.cartpole.runs import Run, is_settled, read_runs


def coco(*words):
    return CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False).output


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_spelling_gives_the_same_plant(tmp_path, encoding):
    text = "cart_mass: 2\r\n\r\npole_length: 5e-1\r\nforce_limit: '8'\r\nwall_distance: .35\r\n"
    (tmp_path / "plant.yaml").write_bytes(text.encode(encoding))
    plant = read_plant(tmp_path / "plant.yaml")
    assert plant == SHORT == read_plant(SHORT_FILE)
    assert {type(value) for value in plant} == {float}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# nothing", "is empty"),
        ("[1, 2]", "expected keys such as cart_mass"),
        ("length: 0.5", "did you mean pole_length"),
        ("cart_mass: 0", "cart_mass: .* greater"),
        ("cart_mass: .nan", "cart_mass: .* finite"),
        ("pole_length: 500", "pole_length: .* the units are kg, m"),
        ("pole_length: 0,5", "decimal point"),
        ("wall_distance: 3.5", "cannot reach a wall"),
        ("pole_mass: 0.002", "wall_damping: .* at most 10"),
        ("pole_mass: 500", "topples"),
    ],
)
def test_a_bad_plant_is_refused_by_name(tmp_path, text, cause):
    (tmp_path / "plant.yaml").write_text(text)
    with pytest.raises(FileError, match=f"plant.yaml.*{cause}"):
        read_plant(tmp_path / "plant.yaml")


def test_a_model_without_a_plant_has_the_shipped_one_and_its_problem():
    released, built = coco_ros.load("cartpole").program, problem.build().compile()
    assert plant_of(replace(released, metadata={})) == plant_of(built) == SHIPPED
    case = {"x0": [0.3, -0.1, 0.8, -0.5], "goal": np.zeros(4), "mode": "exact"}
    expected = coco_ros.load("cartpole").solve(**case).cost
    assert coco_ros.compile(problem.build()).solve(**case).cost == pytest.approx(expected, rel=1e-9)


def test_a_foreign_or_damaged_model_gives_no_plant():
    with pytest.raises(ParameterError, match="not a cart-pole model"):
        read_stage("cartpole", model="freeflyer")
    with pytest.raises(ParameterError, match=r"damaged .*cart_mass"):
        plant_of(replace(untrained(SHORT).program, metadata={"cartpole": {"cart_mass": -1}}))


@pytest.mark.parametrize("plant", [LIGHT, CartpolePlant(wall_damping=1.0)])
def test_a_wall_that_euler_cannot_follow_keeps_its_decay_and_its_resting_depth(plant):
    step, mass = 0.04, plant.pole_mass

    def motion(stiffness, damping):
        return step * np.array([[0, 1], [-stiffness / mass, -damping / mass]])

    stated = motion(plant.wall_stiffness, plant.wall_damping)
    assert np.abs(np.linalg.eigvals(np.eye(2) + stated)).max() > 1
    stiffness, damping, share = wall_law(plant, step)
    assert np.poly(np.eye(2) + motion(stiffness, damping)) == pytest.approx(np.poly(expm(stated)))
    load = 3.0
    assert stiffness * load / plant.wall_stiffness + share * load == pytest.approx(load)


@pytest.mark.parametrize("plant", [SHORT, LIGHT])
def test_the_demo_of_a_plant_needs_the_walls_and_recovers_in_mujoco(plant, tmp_path):
    model = saved_model(plant, tmp_path)
    stage = read_stage("cartpole", model=model)
    run, engine = Run(start=stage.start.tolist()), MujocoPlant(stage.robot)
    log = balance(run, CartpoleController(model, deadline=None), engine)
    assert log.outcome == "reached"
    assert np.abs(log.forces).max() == pytest.approx(plant.force_limit)
    tips = log.states[:, 0] - plant.pole_length * np.sin(log.states[:, 1])
    assert np.abs(tips).max() > plant.wall_distance
    assert balance(run, LqrController(plant), engine).outcome != "reached"


def test_runs_follow_the_plants_rail_size_and_pace(tmp_path):
    (tmp_path / "run.yaml").write_text("start: [1.2, 0, 0, 0]")
    long = CartpolePlant(pole_length=4.0, rail_limit=2.0)
    assert read_runs(tmp_path / "run.yaml", long)[0].duration == 20
    with pytest.raises(FileError, match=r"off the rail, which ends at ±0\.4 m"):
        read_runs(tmp_path / "run.yaml", LIGHT)
    assert is_settled([0.04, 0, 0, 0]) and not is_settled([0.04, 0, 0, 0], LIGHT)
    assert not is_settled([0, 0, 0, 0.051], LIGHT)


def test_the_commands_carry_the_plant_from_its_file_to_a_simulation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(problem, "_RUNS", 20)
    coco("generate", "cartpole", "--plant", SHORT_FILE, "--cases", 300, "--workers", 1)
    coco("train", "cartpole", "--plant", SHORT_FILE, "--steps", 200, "--method", "strategies")
    controller = CartpoleController("out/cartpole.coco")
    assert (controller.plant, controller.period) == (SHORT, 0.016)

    (tmp_path / "run.yaml").write_text("start: [0, 0.15, 0, 0]")  # 2 N could not hold this
    options = ["--model", "out/cartpole.coco", "--log", "log.jsonl", "--controller", "lqr"]
    coco("simulate", "cartpole", "run.yaml", *options)
    log = json.loads((tmp_path / "log.jsonl").read_text())
    assert (log["outcome"], np.abs(log["forces"]).max()) == ("reached", 8)

    (tmp_path / "other.yaml").write_text("cart_mass: 3")
    with pytest.raises(ParameterError, match=r"made with cart_mass 2\.0, but other\.yaml gives 3"):
        coco("train", "cartpole", "--plant", "other.yaml")
    with pytest.raises(coco_ros.CocoError, match="the problem has changed"):
        coco("generate", "cartpole", "--cases", 10, "--workers", 1)
    with pytest.raises(ParameterError, match="--plant goes with"):
        coco("generate", "cartpole-paper", "--plant", SHORT_FILE)
