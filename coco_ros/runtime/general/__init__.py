"""The nodes that the kernel's dense methods leave, and Clarabel as the last resort."""
