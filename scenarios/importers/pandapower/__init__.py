"""pandapower's JSON files, read as data: none of the classes that they name is loaded."""
