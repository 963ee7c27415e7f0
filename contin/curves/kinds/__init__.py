"""One class for each kind of curve. A new one is listed in `catalogue`, and needs no other edit."""
