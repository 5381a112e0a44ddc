"""Model files. See docs/formats.md; every released version must keep opening."""

from pathlib import Path
from typing import Any

import numpy as np

from coco_ros.runtime.formulas import Formulas
from coco_ros.runtime.model import Catalogue, Effort, Layer, Model, Scorer
from coco_ros.runtime.program import Output, Program, Terms
from coco_ros.runtime.storage.archive import Arrays, damaged, read_archive, write_archive
from coco_ros.runtime.storage.model_checks import PROGRAM_ARRAYS, check_model, check_types, expect

FORMAT = "coco_ros model"
VERSION = 3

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
_SCORER_ARRAYS = ("scorer_scored", "scorer_priors", "scorer_example")


def save_model(model: Model, path: str | Path) -> None:
    """Write the oldest version that holds the model, so that older releases open what they can."""
    program = model.program
    arrays: Arrays = {name: getattr(program, name) for name in PROGRAM_ARRAYS}
    arrays["strategies"] = model.strategies
    groups: dict[str, Any] = {"terms": program.terms, "catalogue": model.catalogue}
    groups |= {f"layer{index}": layer for index, layer in enumerate(model.layers)}
    version = program.version if model.scorer is None else 3
    if version >= 2:
        arrays["integers"], groups["formulas"] = program.integers, program.formulas
    if model.scorer is not None:
        layers, *tables = model.scorer
        groups |= {f"scorer{index}": layer for index, layer in enumerate(layers)}
        arrays |= dict(zip(_SCORER_ARRAYS, tables, strict=True))
    for prefix, group in groups.items():
        if group is not None:
            arrays |= {f"{prefix}_{name}": array for name, array in group._asdict().items()}
    settings = (*_PROGRAM_SETTINGS, "feature_clip", "parameters", "outputs")
    header = {
        "program": {name: getattr(program, name) for name in settings},
        "layers": len(model.layers),
        "effort": dict(list(model.effort._asdict().items())[: 3 if version < 3 else None]),
        "provenance": model.provenance,
    }
    if model.scorer is not None:
        header |= {"scorer_layers": len(model.scorer.layers), "program_version": program.version}
    write_archive(path, FORMAT, version, header, arrays)


def read_model(path: str | Path) -> Model:
    """Raises FileError for a truncated, foreign, inconsistent or newer file."""
    header, arrays = read_archive(path, FORMAT, VERSION)
    try:
        check_types(header, arrays)
        model = _assemble(header, arrays)
        check_model(model)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(path, error) from None
    return model


def _assemble(header: dict[str, Any], arrays: Arrays) -> Model:
    def floats(name: str, dtype: type = np.float64) -> Any:
        expect((np.abs(arrays[name]) <= np.finfo(dtype).max).all(), name)
        return arrays[name].astype(dtype)

    def ints(name: str) -> Any:
        return arrays[name].astype(np.int64, casting="safe")

    def network(name: str, depth: int) -> tuple[Layer, ...]:
        parts = ([f"{name}{i}_{field}" for field in Layer._fields] for i in range(depth))
        return tuple(Layer._make(floats(part, np.float32) for part in layer) for layer in parts)

    settings, effort = header["program"], header["effort"]
    clip = settings["feature_clip"]
    added: dict[str, Any] = {}
    if header["version"] >= 2:
        steps = [ints(f"formulas_{name}") for name in Formulas._fields[:-1]]
        formulas = Formulas._make([*steps, floats("formulas_factors")])
        added = {
            "integers": ints("integers"),
            "formulas": formulas,
            "version": header.get("program_version", 2),
        }
    program = Program(
        **added,
        **{name: cast(settings[name]) for name, cast in _PROGRAM_SETTINGS.items()},
        **{name: ints(name) for name in PROGRAM_ARRAYS},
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
    chosen = Effort(int(effort["candidates"]), float(effort["spread"]), int(effort["patience"]))
    scorer = None
    if header["version"] >= 3:
        scored, priors, example = _SCORER_ARRAYS
        layers = network("scorer", header["scorer_layers"])
        scorer = Scorer(layers, ints(scored), floats(priors), floats(example))
        chosen = chosen._replace(trust=float(effort["trust"]), gap=float(effort["gap"]))
    catalogue = None
    if "catalogue_costs" in arrays:
        catalogue = Catalogue(
            ints("catalogue_assignments"), floats("catalogue_costs"), floats("catalogue_solutions")
        )
    return Model(
        program,
        ints("strategies"),
        network("layer", header["layers"]),
        chosen,
        catalogue,
        dict(header["provenance"]),
        scorer,
    )
