"""The coordinator process: roster, rounds and stopping. It holds no grid data."""
