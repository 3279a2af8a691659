"""Map and reduce over blocks of users, and the numeric kernels that run on a block."""
