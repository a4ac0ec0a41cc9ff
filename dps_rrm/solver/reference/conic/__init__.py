"""The paper's conic programs, in CVXPY with Clarabel."""
