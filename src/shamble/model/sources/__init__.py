"""Where a model's tables come from: files, overlays and presets, each traced to its line."""
