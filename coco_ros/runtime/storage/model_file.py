"""Model files. See docs/formats.md; every released version must keep opening."""

from pathlib import Path
from typing import Any

import numpy as np

from coco_ros.runtime.formulas import Formulas
from coco_ros.runtime.model import Catalogue, Effort, Layer, Model
from coco_ros.runtime.program import Output, Program, Terms
from coco_ros.runtime.storage.archive import Arrays, damaged, read_archive, write_archive
from coco_ros.runtime.storage.model_checks import PROGRAM_ARRAYS, check_model, check_types, expect

FORMAT = "coco_ros model"
VERSION = 2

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
    """Write the oldest version that holds the model, so that older releases open what they can."""
    program = model.program
    arrays: Arrays = {name: getattr(program, name) for name in PROGRAM_ARRAYS}
    arrays["strategies"] = model.strategies
    groups: dict[str, Any] = {"terms": program.terms, "catalogue": model.catalogue}
    groups |= {f"layer{index}": layer for index, layer in enumerate(model.layers)}
    if program.version >= 2:
        arrays["integers"], groups["formulas"] = program.integers, program.formulas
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
    write_archive(path, FORMAT, program.version, header, arrays)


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

    settings, effort = header["program"], header["effort"]
    clip = settings["feature_clip"]
    added: dict[str, Any] = {}
    if header["version"] >= 2:
        steps = [ints(f"formulas_{name}") for name in Formulas._fields[:-1]]
        formulas = Formulas._make([*steps, floats("formulas_factors")])
        added = {"integers": ints("integers"), "formulas": formulas, "version": header["version"]}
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
