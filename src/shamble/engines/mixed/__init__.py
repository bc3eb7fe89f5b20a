"""What the well-mixed engines share: reactions, compiled programs and lanes."""
