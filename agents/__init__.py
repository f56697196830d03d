"""The Mesa agents (GENCOs, DSOs and the market operator) and how they choose their offers."""
