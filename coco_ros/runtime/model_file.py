"""Model files. See docs/formats.md; every released version must keep opening."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from coco_ros.runtime.archive import Arrays, damaged, read_archive, write_archive
from coco_ros.runtime.model import Catalogue, Effort, Layer, Model
from coco_ros.runtime.program import MAX_ALTERNATIVES, NONE, Kind, Output, Program, Terms

FORMAT = "coco_ros model"
VERSION = 1

_MAX_COUNT = 1_000_000
_MAX_CHOICES = 2_000
_MAX_LAYERS = 64
_MAX_AXES = 32
_MAX_NUMBERS = 1 << 26
# Solving lays some counts out against each other, so a small file could ask for terabytes.
_MAX_TABLE = 1 << 28
_PROGRAM_ARRAYS = ("kinds", "owners", "origins", "choice_starts", "booleans")
_PROGRAM_SETTINGS = {
    "name": str,
    "maximise": bool,
    "variable_count": int,
    "descriptions": tuple,
    "group_count": int,
    "neighbours": int,
    "custom_features": int,
    "branch_in_order": bool,
    "metadata": dict,
}


def save_model(model: Model, path: str | Path) -> None:
    program = model.program
    arrays: Arrays = {name: getattr(program, name) for name in _PROGRAM_ARRAYS}
    arrays["strategies"] = model.strategies
    groups: dict[str, Any] = {"terms": program.terms, "catalogue": model.catalogue}
    groups |= {f"layer{index}": layer for index, layer in enumerate(model.layers)}
    for prefix, group in groups.items():
        if group is not None:
            arrays |= {f"{prefix}_{name}": array for name, array in group._asdict().items()}
    settings = (*_PROGRAM_SETTINGS, "feature_clip", "parameters", "outputs")
    header = {
        "program": {name: getattr(program, name) for name in settings},
        "layers": len(model.layers),
        "effort": model.effort._asdict(),
        "provenance": model.provenance,
    }
    write_archive(path, FORMAT, VERSION, header, arrays)


def read_model(path: str | Path) -> Model:
    """Raises FileError for a truncated, foreign, inconsistent or newer file."""
    header, arrays = read_archive(path, FORMAT, VERSION)
    try:
        _check_types(header, arrays)
        model = _assemble(header, arrays)
        _check_program(model.program)
        _check_learning(model)
        _check_tables(model)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(path, error) from None
    return model


def _assemble(header: dict[str, Any], arrays: Arrays) -> Model:
    def floats(name: str, dtype: type = np.float64) -> Any:
        _expect((np.abs(arrays[name]) <= np.finfo(dtype).max).all(), name)
        return arrays[name].astype(dtype)

    def ints(name: str) -> Any:
        return arrays[name].astype(np.int64, casting="safe")

    settings, effort = header["program"], header["effort"]
    clip = settings["feature_clip"]
    program = Program(
        **{name: cast(settings[name]) for name, cast in _PROGRAM_SETTINGS.items()},
        **{name: ints(name) for name in _PROGRAM_ARRAYS},
        terms=Terms(
            ints("terms_row"),
            ints("terms_variable"),
            ints("terms_parameter"),
            floats("terms_value"),
        ),
        feature_clip=None if clip is None else float(clip),
        parameters={name: tuple(map(int, shape)) for name, shape in settings["parameters"].items()},
        outputs={
            name: Output(int(first), tuple(map(int, shape)), bool(as_indices))
            for name, (first, shape, as_indices) in settings["outputs"].items()
        },
    )
    layers = tuple(
        Layer(floats(f"layer{i}_weights", np.float32), floats(f"layer{i}_biases", np.float32))
        for i in range(header["layers"])
    )
    catalogue = None
    if "catalogue_costs" in arrays:
        catalogue = Catalogue(
            ints("catalogue_assignments"), floats("catalogue_costs"), floats("catalogue_solutions")
        )
    return Model(
        program,
        ints("strategies"),
        layers,
        Effort(int(effort["candidates"]), float(effort["spread"]), int(effort["patience"])),
        catalogue,
        dict(header["provenance"]),
    )


def _expect(holds: Any, what: str) -> None:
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


def _check_types(header: dict[str, Any], arrays: Arrays) -> None:
    """Before `_assemble`, whose casts would take 2.7 for 2, and "no" for true."""
    settings, effort = header["program"], header["effort"]
    for name in ("variable_count", "group_count", "neighbours", "custom_features"):
        _expect(type(settings[name]) in (int, bool), name)
    for name in ("maximise", "branch_in_order"):
        _expect(settings[name] in (False, True, None), name)
    texts = settings["descriptions"]
    _expect(type(texts) is list and all(type(text) is str for text in texts), "descriptions")
    clip = settings["feature_clip"]
    _expect(clip is None or (type(clip) in (int, float) and not math.isnan(clip)), "feature_clip")
    _expect(all(map(_is_shape, settings["parameters"].values())), "parameters")
    _expect(not {"mode", "deadline"} & set(settings["parameters"]), "parameters")
    for first, shape, as_indices in settings["outputs"].values():
        _expect(type(first) is int and _is_shape(shape) and type(as_indices) is bool, "outputs")
    _expect(type(effort["candidates"]) is type(effort["patience"]) is int, "effort")
    _expect(type(effort["spread"]) in (int, float) and effort["spread"] >= 0, "effort")
    layers = header["layers"]
    _expect(
        type(layers) is int and layers >= 0 and f"layer{layers}_weights" not in arrays, "layers"
    )
    _limit(layers, _MAX_LAYERS, "layers are")
    _limit(sum(array.size for array in arrays.values()), _MAX_NUMBERS, "its numbers are")


def _check_program(program: Program) -> None:
    """The kernel does not check its indices, so nothing out of range may reach it."""
    terms, kinds, owners = program.terms, program.kinds, program.owners
    sizes = [size for shape in program.parameters.values() for size in shape]
    counts = [program.variable_count, program.parameter_count, program.custom_features, *sizes]
    _expect(_within(np.array(counts), 0, _MAX_COUNT), "sizes")
    _expect(all(getattr(program, name).ndim == 1 for name in _PROGRAM_ARRAYS), "arrays")
    _expect(all(column.shape == (len(terms.row),) for column in terms), "terms")
    _expect(_within(terms.row, 0, len(kinds)), "terms")
    _expect(_within(terms.variable, NONE, program.variable_count), "terms")
    _expect(_within(terms.parameter, NONE, program.parameter_count), "terms")
    _expect(terms.value.all() and program.variable_count <= len(terms.row), "terms")
    _expect(kinds.shape == owners.shape == program.origins.shape, "rows")
    _expect(_within(kinds, 0, len(Kind)) and len(program.rows_of(Kind.COST)) == 1, "rows")
    _expect(_within(program.origins, 0, len(program.descriptions)), "rows")
    _expect(len(program.rows_of(Kind.SQUARE)) == len(program.rows_of(Kind.WEIGHT)), "cost")
    on_parameters = (Kind.WEIGHT, Kind.REQUIRE, Kind.SHARED_FEATURE, Kind.GROUP_FEATURE)
    _expect(not np.isin(kinds[terms.row[terms.variable != NONE]], on_parameters).any(), "rows")
    heads = program.cone_heads[kinds == Kind.TAIL]
    _expect((kinds[heads] == Kind.CONE).all() and kinds[-1] > Kind.TAIL, "cones")
    _expect((owners[program.cone_heads] == owners).all(), "cones")

    _limit(program.choice_count, _MAX_CHOICES, "choices are")
    widths = np.diff(program.choice_starts)
    _expect(program.choice_starts[0] == 0 and _within(widths, 1, MAX_ALTERNATIVES + 1), "choices")
    _expect(_within(owners, NONE, program.choice_starts[-1]), "choices")
    owned = np.flatnonzero(owners != NONE)
    _expect((np.diff(owned) == 1).all() and (np.diff(owners[owned]) >= 0).all(), "choices")
    _expect((kinds[owned] <= Kind.TAIL).all(), "choices")
    _expect(_within(program.booleans, 0, program.variable_count), "booleans")
    _expect(len(program.booleans) <= program.choice_count, "booleans")
    _expect((widths[len(widths) - len(program.booleans) :] == 2).all(), "booleans")
    _expect(len(np.unique(program.booleans)) == len(program.booleans), "booleans")
    _expect(0 <= program.neighbours < program.group_count <= max(1, len(widths)), "groups")
    _expect(
        (widths.reshape(program.group_count, -1) == widths[: program.group_size]).all(), "groups"
    )
    _expect(len(program.rows_of(Kind.GROUP_FEATURE)) % program.group_count == 0, "features")
    for first, shape, _ in program.outputs.values():
        _expect(0 <= first <= first + math.prod(shape) <= len(kinds), "outputs")
        _expect((kinds[first : first + math.prod(shape)] == Kind.OUTPUT).all(), "outputs")


def _check_learning(model: Model) -> None:
    program = model.program
    widths = np.diff(program.choice_starts)
    _expect(0 < model.effort.candidates <= 1000 and 0 <= model.effort.patience < 2**60, "effort")
    _expect(model.strategies.ndim == 2, "strategies")
    if model.layers:
        size = program.feature_count
        for weights, biases in model.layers:
            _expect(biases.ndim == 1 and weights.shape == (size, len(biases)), "classifier")
            size = len(biases)
        _expect(size > 0 and model.strategies.shape == (size, program.group_size), "strategies")
        _expect(_within(model.strategies, 0, widths[: program.group_size]), "strategies")
    if model.catalogue is not None:
        assignments, costs, solutions = model.catalogue
        _expect(assignments.shape == (len(costs), program.choice_count), "catalogue")
        _expect(len(costs) > 0 and _within(assignments, 0, widths), "catalogue")
        _expect(costs.shape == (len(costs), program.parameter_count + 1), "catalogue")
        _expect(solutions.shape == (len(solutions), program.variable_count), "catalogue")
        _expect(len(model.strategies) <= len(solutions) <= len(costs), "catalogue")


def _check_tables(model: Model) -> None:
    program = model.program
    sizes = [program.feature_count, *(len(layer.biases) for layer in model.layers)]
    inputs, outputs = max(sizes[:-1], default=0), max(sizes[1:], default=0)
    _limit(program.choice_count * len(program.kinds), _MAX_TABLE, "choices times rows are")
    _limit(
        max(len(model.layers) * inputs, program.group_count) * outputs, _MAX_TABLE, "the network is"
    )
