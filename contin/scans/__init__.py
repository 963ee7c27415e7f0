"""Any analysis over many parameter sets."""
