"""What a search may try: spaces, their TOML form and the presets."""
