"""An upper bound on what a GENCO can earn with any hourly offers in its ranges."""
