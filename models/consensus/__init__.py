"""The methods by which regions agree: one file each, with its region half and its coordinator half."""
