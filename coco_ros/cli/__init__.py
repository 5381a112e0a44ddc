"""The `coco` command."""
