"""What the solver and the scheduler share: compilation, threads and small linear algebra."""
