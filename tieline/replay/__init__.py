"""Reading, verifying and comparing message logs."""
