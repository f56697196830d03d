"""From checked tables to the market's records for one day."""
