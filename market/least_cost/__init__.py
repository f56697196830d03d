"""The least-cost dispatch and its nodal prices, from which every pricing rule starts."""
