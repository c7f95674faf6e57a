"""The coordinator of a standing service."""
