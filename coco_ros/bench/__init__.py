"""Everything that measures. Only the command line imports it."""
