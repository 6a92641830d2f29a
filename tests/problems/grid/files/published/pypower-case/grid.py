"""A made-up case of two buses."""

from numpy import array


def grid():
    """Two buses, two units.

    One
    line
    joins
    the
    two.
    """
    ppc = {"version": "2", "baseMVA": 100.0}
    ppc["bus"] = array(
        [
            [1, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
            [2, 2, 120, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
        ]
    )
    ppc["gen"] = array(
        [[1, 0, 0, 50, -50, 1, 100, 1, 200, 0], [2, 0, 0, 50, -50, 1, 100, 1, 200, 0]]
    )
    ppc["gencost"] = array([[2, 0, 0, 2, 20, 0], [2, 0, 0, 2, 30, 0]])
    return ppc
