import jitcdde
import pytest
from jitcdde import t, y

import contin


def test_hundreds_of_distinct_delays_compile():
    # Every delay passes 1, so until then each node falls at the constant rate 1.
    nodes, links = 52, 10
    rates = [
        -sum(y((node + link) % nodes, t - 1 - (links * node + link) / 512) for link in range(links)) / links
        for node in range(nodes)
    ]
    assert contin.simulate(contin.Model(rates), [1.0] * nodes, 0.5).states[-1] == pytest.approx(0.5)


def test_input_is_refused_by_name():
    with pytest.raises(contin.InputError, match=r"jitcdde's input\(\)"):
        contin.Model([jitcdde.input(0) - y(0, t - 1)])
