"""Hooks for MkDocs, which let the same Markdown read well in the repository and on the site."""
