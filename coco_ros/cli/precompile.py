"""`coco precompile`: fill Numba's cache at set-up, so that no node compiles as it starts."""

import time


def precompile() -> None:
    """Compile the solver and the controllers once, and cache them on disk."""
    began = time.monotonic()
    from coco_ros.runtime.formulas import evaluator
    from coco_ros.runtime.kernel.entry import sparse_entry
    from coco_ros.runtime.policy import load, shipped_models
    from coco_ros.systems.cartpole.controller import CartpoleController
    from coco_ros.systems.freeflyer.controller import Controller
    from coco_ros.systems.freeflyer.sensing.memory import Memory

    evaluator()
    sparse_entry()
    for model in shipped_models():
        load(model)
    Controller()
    Memory()
    CartpoleController()
    print(f"ready after {time.monotonic() - began:.0f} s")
