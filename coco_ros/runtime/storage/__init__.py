"""Read and write files: text, archives, models and cases."""
