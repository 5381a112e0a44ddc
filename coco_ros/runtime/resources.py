"""Where the shipped models, worlds and scenes are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def resource_path(*parts: str) -> Path:
    """A path under `resource/`: inside the package once installed, beside it in a checkout."""
    installed = _PACKAGE / "resource"
    return (installed if installed.is_dir() else _PACKAGE.parent / "resource").joinpath(*parts)
