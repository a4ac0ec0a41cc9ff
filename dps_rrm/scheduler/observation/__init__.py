"""What is known before a TTI is decided: clusters, covariances, demand and prices."""
