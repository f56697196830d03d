"""The RTS-GMLC test system, in its published layout."""
