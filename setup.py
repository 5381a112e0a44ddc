"""The library without ROS. Its metadata is in pyproject.toml; colcon uses CMakeLists.txt."""

from setuptools import find_namespace_packages, setup

resources = find_namespace_packages("resource", exclude=["*__pycache__"])
setup(
    packages=[
        *find_namespace_packages(include=["coco_ros*"], exclude=["*__pycache__"]),
        "coco_ros.resource",
        "coco_ros.resource.gallery",
        *(f"coco_ros.resource.{folder}" for folder in resources),
    ],
    package_dir={
        "": ".",
        "coco_ros.resource": "resource",
        "coco_ros.resource.gallery": "examples/gallery",
    },
    package_data={"": ["*"]},
)
