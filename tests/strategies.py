from hypothesis import strategies as st

import molsweep as ms


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


@st.composite
def channels(draw, peclet=5, closeness=-5, decay=4):
    """From nanometres to decimetres, with Péclet numbers up to 10^peclet of either sign or 0."""
    d, D, share = draw(powers(-1, 5)), draw(powers(-1, 4)), draw(powers(closeness, -0.302))
    d1, d2 = draw(st.permutations([d * share, d * (1 - share)]))
    v = draw(st.sampled_from([-1, 0, 1])) * draw(powers(-6, peclet)) * D / d
    k = draw(st.sampled_from([0, 1, 1])) * draw(powers(-6, decay)) * D / d**2
    delta = draw(powers(-2, 2))
    return ms.Channel(d1=d1, d2=d2, v=v, D=D, k=k, mu=draw(powers(-3, 9)) / delta, delta=delta)


unknowns = st.sampled_from(["d2", "v", "mu", "k", "D"])
