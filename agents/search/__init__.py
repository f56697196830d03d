"""One day as a game, the offers open to an agent, and the search for its best one."""
