"""What a model file must satisfy before the kernel may see it. Each check raises ValueError."""

import math
from typing import Any

import numpy as np

from coco_ros.runtime.formulas import Operation
from coco_ros.runtime.model import Layer, Model
from coco_ros.runtime.program import MAX_ALTERNATIVES, NONE, Kind, Program
from coco_ros.runtime.storage.archive import Arrays

_MAX_COUNT = 1_000_000
_MAX_CHOICES = 5_000
_MAX_LAYERS = 64
_MAX_TRUST = 1000
_MAX_AXES = 32
_MAX_NUMBERS = 1 << 26
# Solving lays some counts out against each other, so a small file could ask for terabytes.
_MAX_TABLE = 1 << 28
_PADDING = 32  # of a layer's outputs, at most
PROGRAM_ARRAYS = ("kinds", "owners", "origins", "choice_starts", "booleans")
_MAX_ROOT = 1000


def expect(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"inconsistent {what}")


def _within(values: Any, low: Any, stop: Any) -> bool:
    return bool(np.all((values >= low) & (values < stop)))


def _limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ValueError(f"{what} over the limit of {limit:,}")


def _is_shape(shape: Any) -> bool:
    if type(shape) is not list or len(shape) > _MAX_AXES:
        return False
    whole = all(type(size) is int and size >= 0 for size in shape)
    return whole and math.prod(size or 1 for size in shape) <= _MAX_NUMBERS


def check_types(header: dict[str, Any], arrays: Arrays) -> None:
    """Before `_assemble`, whose casts would take 2.7 for 2, and "no" for true."""
    settings, effort = header["program"], header["effort"]
    for name in ("variable_count", "group_count", "neighbours", "custom_features"):
        expect(type(settings[name]) in (int, bool), name)
    for name in ("maximise", "branch_in_order"):
        expect(settings[name] in (False, True, None), name)
    texts = settings["descriptions"]
    expect(type(texts) is list and all(type(text) is str for text in texts), "descriptions")
    clip = settings["feature_clip"]
    expect(clip is None or (type(clip) in (int, float) and not math.isnan(clip)), "feature_clip")
    expect(all(map(_is_shape, settings["parameters"].values())), "parameters")
    expect(not {"mode", "deadline"} & set(settings["parameters"]), "parameters")
    for first, shape, as_indices in settings["outputs"].values():
        expect(type(first) is int and _is_shape(shape) and type(as_indices) is bool, "outputs")
    expect(type(effort["candidates"]) is type(effort["patience"]) is int, "effort")
    expect(type(effort["spread"]) in (int, float) and effort["spread"] >= 0, "effort")
    depths = {"layer": header["layers"]}
    if header["version"] >= 3:
        depths["scorer"] = header["scorer_layers"]
        expect(all(type(effort[name]) in (int, float) for name in ("trust", "gap")), "effort")
        expect(0 <= effort["trust"] <= _MAX_TRUST and 0 <= effort["gap"] < 1, "effort")
    expect(header.get("program_version", 2) in (1, 2), "program_version")
    for name, depth in depths.items():
        expect(
            type(depth) is int and depth >= 0 and f"{name}{depth}_weights" not in arrays, "layers"
        )
        _limit(depth, _MAX_LAYERS, "layers are")
    _limit(sum(array.size for array in arrays.values()), _MAX_NUMBERS, "its numbers are")


def _check_program(program: Program) -> None:
    """The kernel does not check its indices, so nothing out of range may reach it."""
    terms, kinds, owners = program.terms, program.kinds, program.owners
    sizes = [size for shape in program.parameters.values() for size in shape]
    counts = [program.variable_count, program.parameter_count, program.custom_features, *sizes]
    expect(_within(np.array(counts), 0, _MAX_COUNT), "sizes")
    expect(all(getattr(program, name).ndim == 1 for name in PROGRAM_ARRAYS), "arrays")
    expect(all(column.shape == (len(terms.row),) for column in terms), "terms")
    expect(_within(terms.row, 0, len(kinds)), "terms")
    expect(_within(terms.variable, NONE, program.variable_count), "terms")
    _check_formulas(program)
    expect(_within(terms.parameter, NONE, program.extended_count), "terms")
    expect(terms.value.all() and program.variable_count <= len(terms.row), "terms")
    expect(kinds.shape == owners.shape == program.origins.shape, "rows")
    expect(_within(kinds, 0, len(Kind)) and len(program.rows_of(Kind.COST)) == 1, "rows")
    expect(_within(program.origins, 0, len(program.descriptions)), "rows")
    expect(len(program.rows_of(Kind.SQUARE)) == len(program.rows_of(Kind.WEIGHT)), "cost")
    on_parameters = (Kind.WEIGHT, Kind.REQUIRE, Kind.SHARED_FEATURE, Kind.GROUP_FEATURE)
    expect(not np.isin(kinds[terms.row[terms.variable != NONE]], on_parameters).any(), "rows")
    heads = program.cone_heads[kinds == Kind.TAIL]
    expect((kinds[heads] == Kind.CONE).all() and kinds[-1] > Kind.TAIL, "cones")
    expect((owners[program.cone_heads] == owners).all(), "cones")

    _limit(program.choice_count, _MAX_CHOICES, "choices are")
    widths = np.diff(program.choice_starts)
    expect(program.choice_starts[0] == 0 and _within(widths, 1, MAX_ALTERNATIVES + 1), "choices")
    expect(_within(owners, NONE, program.choice_starts[-1]), "choices")
    owned = np.flatnonzero(owners != NONE)
    expect((np.diff(owned) == 1).all() and (np.diff(owners[owned]) >= 0).all(), "choices")
    expect((kinds[owned] <= Kind.TAIL).all(), "choices")
    expect(_within(program.booleans, 0, program.variable_count), "booleans")
    expect(len(program.booleans) <= program.choice_count, "booleans")
    expect((widths[len(widths) - len(program.booleans) :] == 2).all(), "booleans")
    whole = np.append(program.booleans, program.integers)
    expect(program.integers.ndim == 1 and _within(whole, 0, program.variable_count), "integers")
    expect(len(np.unique(whole)) == len(whole), "booleans or integers")
    _limit(len(program.integers), _MAX_CHOICES, "integers are")
    expect(0 <= program.neighbours < program.group_count <= max(1, len(widths)), "groups")
    expect(
        (widths.reshape(program.group_count, -1) == widths[: program.group_size]).all(), "groups"
    )
    expect(len(program.rows_of(Kind.GROUP_FEATURE)) % program.group_count == 0, "features")
    for first, shape, _ in program.outputs.values():
        expect(0 <= first <= first + math.prod(shape) <= len(kinds), "outputs")
        expect((kinds[first : first + math.prod(shape)] == Kind.OUTPUT).all(), "outputs")


def _output_count(program: Program, layers: tuple[Layer, ...], what: str) -> int:
    size = program.feature_count
    for weights, biases in layers:
        expect(biases.ndim == 1 and weights.shape == (size, len(biases)), what)
        size = len(biases)
    return size


def _check_learning(model: Model) -> None:
    program = model.program
    widths = np.diff(program.choice_starts)
    expect(0 < model.effort.candidates <= 1000 and 0 <= model.effort.patience < 2**60, "effort")
    expect(model.strategies.ndim == 2, "strategies")
    if model.layers:
        size = _output_count(program, model.layers, "classifier")
        expect(size > 0 and model.strategies.shape == (size, program.group_size), "strategies")
        expect(_within(model.strategies, 0, widths[: program.group_size]), "strategies")
    if model.scorer is not None:
        layers, scored, priors, example = model.scorer
        expect(layers and scored.shape == (_output_count(program, layers, "scorer"),), "scorer")
        expect(priors.shape == (widths.sum(),) and _within(scored, 0, len(priors)), "scorer")
        expect(example.shape == (program.parameter_count,), "scorer")
        expect(program.group_count == 1 and model.catalogue is None, "scorer")
    if model.catalogue is not None:
        assignments, costs, solutions = model.catalogue
        expect(not len(program.integers) and not len(program.formulas.operations), "catalogue")
        expect(assignments.shape == (len(costs), program.choice_count), "catalogue")
        expect(len(costs) > 0 and _within(assignments, 0, widths), "catalogue")
        expect(costs.shape == (len(costs), program.parameter_count + 1), "catalogue")
        expect(solutions.shape == (len(solutions), program.variable_count), "catalogue")
        expect(len(model.strategies) <= len(solutions) <= len(costs), "catalogue")


def _check_tables(model: Model) -> None:
    program = model.program
    _limit(program.choice_count * len(program.kinds), _MAX_TABLE, "choices times rows are")
    _limit(program.group_count * len(model.strategies), _MAX_TABLE, "groups times strategies are")
    layers = [*model.layers, *(model.scorer.layers if model.scorer else ())]
    padded = sum((len(weights) + 1) * (len(biases) + _PADDING) for weights, biases in layers)
    _limit(padded, _MAX_TABLE, "the network is")


def _check_formulas(program: Program) -> None:
    formulas = program.formulas
    operations, origins, starts, term_starts, sources, factors = formulas
    expect(all(column.ndim == 1 for column in formulas), "formulas")
    expect(len(operations) == len(origins) == len(starts) - 1, "formulas")
    expect(_within(operations, 0, len(Operation)), "formulas")
    expect(_within(origins, 0, len(program.descriptions)), "formulas")
    expect(
        _within(starts, 0, len(term_starts)) and _within(term_starts, 0, len(sources) + 1),
        "formulas",
    )
    expect(starts[0] == term_starts[0] == 0 and starts[-1] == len(term_starts) - 1, "formulas")
    expect(term_starts[-1] == len(sources) == len(factors), "formulas")
    expect((np.diff(starts) > 0).all() and (np.diff(term_starts) >= 0).all(), "formulas")
    sizes = formulas.sizes()
    expect((np.rint(np.sqrt(sizes)) ** 2 == sizes).all(), "formulas")
    _limit(math.isqrt(sizes.max(initial=0)), _MAX_ROOT, "a matrix parameter's rows are")
    # A step reads only what comes before it.
    known = program.parameter_count + np.cumsum(sizes) - sizes
    expect(_within(sources, NONE, np.repeat(known, np.diff(term_starts[starts]))), "formulas")


def check_model(model: Model) -> None:
    _check_program(model.program)
    _check_learning(model)
    _check_tables(model)
