"""Files in and out: cases, sheets of conditions, a region's slice, and YAML."""
