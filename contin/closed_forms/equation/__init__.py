"""The characteristic equation written out, in numbers and in symbols."""
