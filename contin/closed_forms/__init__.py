"""Closed forms. Shares no numerics with the spectrum and continuation code, so it can check them."""
