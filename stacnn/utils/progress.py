"""Words for how long something will yet take."""


def time_left(seconds: float) -> str:
    """Say an estimate no more exactly than it is known, as in "about 4 min left"."""
    if seconds < 55:
        return f"about {max(10, round(seconds, -1)):.0f} s left"
    if seconds < 5400:
        return f"about {seconds / 60:.0f} min left"
    return f"about {seconds / 3600:.1f} h left"
