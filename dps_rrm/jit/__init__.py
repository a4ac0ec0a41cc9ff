"""What all compiled kernels are built with: decorators, vectors and bundles of arrays."""
