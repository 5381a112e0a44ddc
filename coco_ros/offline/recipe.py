"""The settings of generation and training, from a YAML recipe and from options."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from coco_ros.offline.data.trial import AUTO
from coco_ros.offline.learning.training import TrainingSettings
from coco_ros.runtime.errors import FileError, ParameterError
from coco_ros.runtime.storage.fields import checked
from coco_ros.runtime.storage.files import read_document

MAX_CASES = 100_000_000


class GenerationSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    cases: int | None = Field(None, ge=0, le=MAX_CASES, description="sampled cases in all")
    seed: int | None = Field(None, ge=0, lt=2**63, description="by default the data set's, or 0")
    solver: str = AUTO
    minutes: float = Field(4.0, gt=0, description="the time budget of one run")
    time_limit: float = Field(10.0, gt=0, description="seconds for one case")
    until_unseen: float | None = Field(None, gt=0, lt=1, description="a chance to sample down to")
    shard_size: int | None = Field(None, ge=1, le=10_000)
    workers: int | None = Field(None, ge=1, le=1024)
    scheduler: str | None = Field(None, min_length=1)

    def gives(self, name: str) -> bool:
        """Whether the user set this, even if to its default."""
        return name in self.model_fields_set


class Recipe(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    generate: GenerationSettings = GenerationSettings.model_validate({})
    train: TrainingSettings = TrainingSettings.model_validate({})


def _check_sections(document: Mapping[str, Any]) -> None:
    """Say where a setting belongs, if it is outside its section."""
    homes = {"generate": GenerationSettings.model_fields, "train": TrainingSettings.model_fields}
    for section, part in [(None, document), *((name, document.get(name)) for name in homes)]:
        for key in part if isinstance(part, Mapping) else ():
            belongs = [name for name, keys in homes.items() if key in keys]
            if belongs and section not in belongs:
                raise ParameterError(f"{key} is misplaced; put it under {' or '.join(belongs)}")


def read_recipe(path: str | Path | None, step: str, options: Mapping[str, Any]) -> Recipe:
    """The file's settings, with those of `step` overridden by the options that are not None."""
    document = read_document(path) if path else None
    if not isinstance(document, dict | None):
        raise FileError(f"{path} is no recipe; put its settings under generate: and train:")
    try:
        _check_sections(document or {})
        recipe = checked(Recipe, document or {})
    except ParameterError as error:
        raise FileError(f"{path}: {error}") from None
    given = {name: value for name, value in options.items() if value is not None}
    settings = getattr(recipe, step)
    written = {name: getattr(settings, name) for name in settings.model_fields_set}
    try:
        return recipe.model_copy(update={step: checked(type(settings), written | given)})
    except ParameterError as error:
        raise ParameterError(f"bad option {error}") from None
