"""Replaying history: the splitter, scores, searches, rules and validation."""
