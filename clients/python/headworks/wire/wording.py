"""Phrases that messages from the client and from the services share."""

import difflib
from collections.abc import Collection, Sequence

_MOST_NAMES_TO_COMPARE = 20_000


def suggestion(word: str, names: Collection[str], cutoff: float = 0.6) -> str:
    """Return "; did you mean 'x'?" for the name nearest to a misspelt word, or ""."""
    if len(names) > _MOST_NAMES_TO_COMPARE:
        return ""
    folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(word[:80].casefold(), folded, n=1, cutoff=cutoff)
    return f"; did you mean '{folded[nearest[0]]}'?" if nearest else ""


def listing(names: Sequence[str], most: int = 10) -> str:
    """Join names with commas, cutting a long list short."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def clock(time_s: float) -> str:
    """Write a time since the start of a run as EPANET does."""
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
