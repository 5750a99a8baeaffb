"""Truth → Measurements."""
