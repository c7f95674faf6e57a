"""What users write: scenarios and bundles. Also load sampling and the bundled scenarios."""
