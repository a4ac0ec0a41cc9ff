"""Many drops: workers, the store, results and estimates."""
