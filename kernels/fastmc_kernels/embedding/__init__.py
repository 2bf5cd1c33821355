"""What `fastmc.kernels` offers to users' compiled code."""
