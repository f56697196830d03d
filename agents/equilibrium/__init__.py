"""Equilibria of one day: best-response play, and mixtures where play does not settle."""
