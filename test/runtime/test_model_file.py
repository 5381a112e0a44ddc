import pickle
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import coco_ros
from coco_ros.runtime.model import Layer
from coco_ros.runtime.policy import find_model, shipped_models
from coco_ros.runtime.storage.archive import read_archive, write_archive
from coco_ros.runtime.storage.model_file import FORMAT, VERSION, read_model, save_model

RELEASED = Path(__file__).parent / "released"
CHOICES = RELEASED / "v1-choices.coco"


def test_version_1_with_choices_still_solves():
    # The nearest point to `target` outside two unit squares, centred on `centres`.
    policy = coco_ros.load(CHOICES)
    result = policy.solve(target=[0.3, 0.1], centres=[[0, 0], [2, 2]], mode="learned")
    np.testing.assert_allclose(result["point"], [0.5, 0.1], atol=1e-9)
    assert result.source == "learned"
    assert policy.model.provenance["validation"]["fast"]["feasible"] == 1


def test_version_1_with_a_catalogue_still_solves():
    # Two of three stalls may open, and they sell 1, 2 and 3 units.
    result = coco_ros.load(RELEASED / "v1-catalogue.coco").solve(prices=[5, 1, 1])
    assert (result.status, result.source) == ("optimal", "catalogue")
    assert result["open"].tolist() == [0, 2]
    assert result.cost == pytest.approx(8)


def test_version_2_with_integers_and_derived_values_still_solves():
    # The whole point nearest to wanted / mass in the metric Q; its first entry is 0 to 5.
    policy = coco_ros.load(RELEASED / "v2-derived.coco")
    result = policy.solve(wanted=[4.2, 150.6], mass=2, Q=[[2, 1], [1, 2]], mode="exact")
    assert (result.status, result["point"].tolist()) == ("optimal", [2, 75])
    assert result.cost == pytest.approx(0.26)


def test_version_3_with_a_scorer_still_solves(tmp_path):
    # The nearest point to `target` whose entries are each 0 or at least 1.
    save_model(read_model(RELEASED / "v3-scorer.coco"), tmp_path / "copy.coco")
    for path in (RELEASED / "v3-scorer.coco", tmp_path / "copy.coco"):
        result = coco_ros.load(path).solve(target=[0.1, 0.9, 1.4], mode="learned")
        assert (result.source, result["on"].tolist()) == ("learned", [0, 1, 1])
        assert result.cost == pytest.approx(0.02)


@pytest.mark.parametrize("name", ["scorer_scored", "scorer_priors", "scorer0_biases"])
def test_a_scorer_that_does_not_fit_is_never_run(tmp_path, name):
    header, arrays = read_archive(RELEASED / "v3-scorer.coco", FORMAT, VERSION)
    arrays[name] = arrays[name] + 6 if name == "scorer_scored" else arrays[name][1:]
    write_archive(tmp_path / "bad.coco", FORMAT, 3, header, arrays)
    with pytest.raises(coco_ros.CocoError, match=r"damaged \(inconsistent scorer"):
        coco_ros.load(tmp_path / "bad.coco")


def test_a_released_classifier_of_booleans_ranks_the_choices_found_in_them():
    # The same problem, as a release wrote it that searched booleans one by one.
    result = coco_ros.load(RELEASED / "v1-booleans.coco").solve(
        target=[0.1, 0.9, 1.4], mode="learned"
    )
    assert (result.source, result["on"].tolist()) == ("learned", [0, 1, 1])
    assert result.cost == pytest.approx(0.02)


@pytest.mark.parametrize(
    "name", ["integers", "formulas_operations", "formulas_starts", "formulas_sources"]
)
def test_a_formula_out_of_range_is_never_run(tmp_path, name):
    header, arrays = read_archive(RELEASED / "v2-derived.coco", FORMAT, VERSION)
    arrays[name].flat[0] = 12
    write_archive(tmp_path / "bad.coco", FORMAT, 2, header, arrays)
    with pytest.raises(coco_ros.CocoError, match=r"damaged \(inconsistent"):
        coco_ros.load(tmp_path / "bad.coco")


@pytest.mark.parametrize("name", shipped_models())
def test_a_shipped_model_is_small_and_survives_a_round_trip(name, tmp_path):
    path = find_model(name)
    assert path.stat().st_size < 2_000_000
    save_model(read_model(path), tmp_path / "copy.coco")
    header, arrays = read_archive(path, FORMAT, VERSION)
    copied_header, copied_arrays = read_archive(tmp_path / "copy.coco", FORMAT, VERSION)
    assert copied_header == header
    np.testing.assert_equal(copied_arrays, arrays)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CHOICES.read_bytes()[:-200], "truncated"),
        (b"", "truncated"),
        (b'{"x0": [0, 0]}', "not a coco_ros model"),
        (pickle.dumps({}), "not a coco_ros model"),
    ],
    ids=["cut", "empty", "json", "pickle"],
)
def test_a_wrong_file_is_named(tmp_path, content, cause):
    (tmp_path / "bad.coco").write_bytes(content)
    with pytest.raises(coco_ros.CocoError, match=f"bad.coco.*{cause}"):
        coco_ros.load(tmp_path / "bad.coco")


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    write_archive(tmp_path / "new.coco", FORMAT, VERSION + 1, {}, {})
    with pytest.raises(coco_ros.CocoError, match=r"newer.*upgrade"):
        coco_ros.load(tmp_path / "new.coco")


@pytest.mark.parametrize(
    "name", ["terms_row", "terms_variable", "terms_parameter", "owners", "strategies", "kinds"]
)
def test_an_index_out_of_range_never_reaches_the_kernel(tmp_path, name):
    header, arrays = read_archive(CHOICES, FORMAT, VERSION)
    arrays[name].flat[0] = 10_000
    write_archive(tmp_path / "bad.coco", FORMAT, header["version"], header, arrays)
    with pytest.raises(coco_ros.CocoError, match="damaged"):
        coco_ros.load(tmp_path / "bad.coco")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("maximise", "no"),
        ("neighbours", 0.5),
        ("feature_clip", float("nan")),
        ("variable_count", 999_999),
        ("parameters", {"target": [2], "mode": [2, 2]}),
        ("outputs", {"point": [0, [2], False]}),
        ("outputs", {"point": [0, [-1, -2], False]}),
    ],
)
def test_a_header_that_does_not_fit_is_refused(tmp_path, name, value):
    header, arrays = read_archive(CHOICES, FORMAT, VERSION)
    header["program"][name] = value
    write_archive(tmp_path / "bad.coco", FORMAT, header["version"], header, arrays)
    with pytest.raises(coco_ros.CocoError, match="inconsistent"):
        read_model(tmp_path / "bad.coco")


@pytest.mark.parametrize(("name", "value"), [("terms_value", 0), ("layer0_weights", 1e300)])
def test_a_number_that_the_kernel_cannot_use_is_refused(tmp_path, name, value):
    header, arrays = read_archive(CHOICES, FORMAT, VERSION)
    arrays[name] = np.full(arrays[name].shape, float(value))
    write_archive(tmp_path / "bad.coco", FORMAT, header["version"], header, arrays)
    with pytest.raises(coco_ros.CocoError, match="inconsistent"):
        read_model(tmp_path / "bad.coco")


def test_a_network_takes_memory_in_step_with_its_file(tmp_path):
    model = read_model(CHOICES)
    sizes = [model.program.feature_count, 1, 100_000, 1, len(model.strategies)]
    layers = tuple(Layer(np.zeros(shape), np.zeros(shape[1])) for shape in pairwise(sizes))
    save_model(replace(model, layers=layers), tmp_path / "wide.coco")
    network = coco_ros.load(tmp_path / "wide.coco")._engine._machine.candidates.ranking.classifier
    assert network.strips.size < 32 * sum(weights.size for weights, _ in layers)


def test_a_small_file_cannot_ask_for_a_huge_network(tmp_path):
    model = read_model(CHOICES)
    sizes = [model.program.feature_count, 1, 9_000_000, 1, len(model.strategies)]
    layers = [
        Layer(*(np.zeros(s, np.float32) for s in (shape, shape[1]))) for shape in pairwise(sizes)
    ]
    save_model(replace(model, layers=layers), tmp_path / "wide.coco")
    with pytest.raises(coco_ros.CocoError, match="network is over the limit"):
        read_model(tmp_path / "wide.coco")
