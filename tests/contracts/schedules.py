import jaxput


def cash(*pairs):
    """Cash dividends, padded with ones that have passed so that tests share compiled programs."""
    return jaxput.CashDividends(*zip(*pairs, *[(-1.0, 5.0)] * (10 - len(pairs)), strict=True))
