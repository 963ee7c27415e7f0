"""Critical delays by the calculation that papers do by hand."""
