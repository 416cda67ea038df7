"""Joins the layers: plans a stage, collects its samples into the run folder, analyses them, and goes round again."""
