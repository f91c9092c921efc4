"""What names one triangle among those of a portfolio."""

#: A segment's value in each of the columns that split the file.
Key = tuple[str, ...]


def segment_name(key: Key) -> str:
    return " / ".join(key)
