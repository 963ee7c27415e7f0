"""The boundary-value problem of one periodic orbit: its mesh, equations, side conditions and multipliers."""
