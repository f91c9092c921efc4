"""The colours that every plot shares."""

INK, GREY, PALE = "#1d2733", "#6b7480", "#d5dae1"
BLUE, LIGHT_BLUE, ORANGE, TEAL, RED, PURPLE = "#1b4f8a", "#8fb4dc", "#d9822b", "#2a9d8f", "#b0413e", "#7b3f98"
