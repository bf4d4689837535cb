"""`sample` and `attach`: stages, waves, reserves and rotation."""
