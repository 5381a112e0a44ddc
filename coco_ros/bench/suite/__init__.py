"""`coco bench suite`: published problems, stated as users state them, against other solvers."""
