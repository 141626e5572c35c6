"""Following equilibria and cycles along one parameter, and naming their bifurcations."""
