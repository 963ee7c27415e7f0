"""The classes of model that are not supported, and how each shows in a formula."""

import re

NOISE = "This is noise. Stochastic equations are not supported: leave it out to analyse the drift alone."
MAP = "This is a map in discrete time. Maps are not supported: give each state a derivative."
AGE = (
    "This is age structure or transport, which is not supported. "
    "Where the rates allow it, integrate along the characteristics to a delay or an integral."
)
GRADIENT = "Taxis, advection and other terms with a gradient are not supported."
INDEXED = "Sums, products and families over an index are not read. Write out their terms and equations."
NEUTRAL = "A derivative on the right-hand side must be that of a state at an earlier time, as in N'(t - tau)."

# The increments and white noises of stochastic equations, unless the names are declared.
NOISE_NAME = re.compile(r"d[WB](?:_?[0-9]+|_\w+)?|[WB](?:_?[0-9]+|_\w+)?'|randn?|noise")
# The rest are matched without spaces.
NEXT_STEP = re.compile(r"(?:[(\[]|_[({]?|(?<=\w))[tnk]\+(?:1|Δt|dt|h)[)\]}]?$")
FIRST_PARTIAL = re.compile(r"∂[^∂/]*/∂(?!t)[^\W\d]|∂_(?!t)")

# Terms in space other than diffusion, each with what to say of it.
IN_SPACE = {
    re.compile(r"(?:integral\(.*,x,|∫.*dx|conv\w*\()"): "Nonlocal terms in space are not supported.",
    re.compile(r"_\{?(?:yy|zz|xy)\b|/∂[yz]"): "Domains of two or more dimensions are not supported.",
    re.compile(r"\b(?:diff|grad|div)\(|∇(?!²|\^2)|_\{?x\b|/∂x(?!²|\^2)"): GRADIENT,
}
