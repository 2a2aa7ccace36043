"""The parts that widgets are built from: the panel, background jobs, controls and plots."""
