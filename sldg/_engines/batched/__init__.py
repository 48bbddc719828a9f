"""The step as compiled kernels that advance one sample in each SIMD lane."""
