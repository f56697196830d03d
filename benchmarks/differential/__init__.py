"""Seeded small networks, each solved by its own tool and, once imported, by the market."""
