"""The shipped problems and their controllers."""
