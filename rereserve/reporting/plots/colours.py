"""The colours that every plot shares."""

INK, GREY, PALE = "#1d2733", "#6b7480", "#d5dae1"
BLUE, LIGHT_BLUE, ORANGE, TEAL, RED, PURPLE = "#1b4f8a", "#8fb4dc", "#d9822b", "#2a9d8f", "#b0413e", "#7b3f98"
#: A plus is adverse in every plot of a surprise or a movement. The style sheet has the same pair for tables.
ADVERSE, FAVOURABLE = RED, "#1f7a6f"


def of_news(value: float) -> str:
    return ADVERSE if value > 0 else FAVOURABLE
